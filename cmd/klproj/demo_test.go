package main

import (
	"net"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/klproj/klproj/config"
)

func TestDemoScripts(t *testing.T) {
	// Whether this takes the default port or finds it taken, the demo must do without it.
	if taken, err := net.Listen("tcp", config.Default().Listen); err == nil {
		t.Cleanup(func() { _ = taken.Close() })
	}
	testscript.Run(t, testscript.Params{Dir: "testdata/demo", Setup: writePets})
}
