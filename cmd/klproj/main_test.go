package main

import (
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestMain lets scripts and tests run the test binary as the program klproj, found on PATH.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"klproj": main})
}
