package config_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/klproj/klproj/config"
)

func TestManualListsEverySettingAsTheCodeHasIt(t *testing.T) {
	content, err := os.ReadFile("../docs/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	page := strings.ReplaceAll(string(content), "\r\n", "\n")
	code := func(text string) string {
		if text == "" {
			return ""
		}
		return "`" + text + "`"
	}
	var want []string
	for _, s := range config.Describe() {
		want = append(want, fmt.Sprintf("| %s | %s | %s | %s |", code(s.Key), code(s.Value), code(s.Default), s.Help))
	}
	if got := regexp.MustCompile("(?m)^\\| `.*$").FindAllString(page, -1); !slices.Equal(got, want) {
		t.Errorf("the rows of the tables in docs/settings.md should be:\n%s", strings.Join(want, "\n"))
	}

	_, example, _ := strings.Cut(page, "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	load(t, config.Sources{File: file(t, example)})
}
