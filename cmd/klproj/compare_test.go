package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/compare"
)

// writePets gives a script pets.csv, in which the first of three features tells two kinds apart.
func writePets(env *testscript.Env) error {
	rng := rand.New(rand.NewPCG(1, 2))
	csv := []byte("id,weight,age,noise,pet kind\n")
	for i := range 150 {
		kind := i / 75
		csv = fmt.Appendf(csv, "%d,%.2f,%.2f,%.2f,%s\n", i, float64(12*kind)+rng.NormFloat64(),
			rng.NormFloat64(), 100*rng.NormFloat64(), []string{"cat", "dog"}[kind])
	}
	return os.WriteFile(filepath.Join(env.WorkDir, "pets.csv"), csv, 0o644)
}

func TestCompareScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata/compare", Setup: writePets})
}

func TestParseWidths(t *testing.T) {
	for text, want := range map[string][]int{
		"3": {3}, "8, 1-3,2": {1, 2, 3, 8}, "4-999999999999": {4, 5, 6}, "9223372036854775807": {1<<63 - 1},
		"": nil, "0": nil, "3-1": nil, "1-": nil, "-1": nil, "1.5": nil, "1,,2": nil,
	} {
		if got, err := parseWidths(text, 6); !slices.Equal(got, want) || (err != nil) != (want == nil) {
			t.Errorf("%q gives %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestRunFlagsGiveBackTheSettings(t *testing.T) {
	want := config.Default()
	want.Method, want.Dims, want.Label, want.ClassOne, want.Shrinkage = "regime", 3, "kind", "cat", new(0.25)
	want.SampleRows, want.Outliers = 0, config.KeepOutliers
	want.Features, want.Exclude = []string{"a,b", `say"so`, "x*"}, []string{"x1"}
	want.Priorities = map[string]float64{"cat": 2, "dog,big": 0.5}

	cmd := newCompareCommand()
	cmd.ResetFlags()
	load := bindSettings(cmd, "columns", "fit")
	words := strings.Fields(runFlags(want, &compare.Trial{Method: "regime", Width: 3}))
	for i, word := range words {
		words[i] = strings.Trim(word, "'")
	}
	if err := cmd.ParseFlags(words); err != nil {
		t.Fatal(err)
	}
	got, err := load()
	if err != nil || got.Shrinkage == nil || *got.Shrinkage != 0.25 {
		t.Fatalf("%q gives the shrinkage %v, %v", words, got.Shrinkage, err)
	}
	if got.Shrinkage = want.Shrinkage; fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%q gives\n%v, want\n%v", words, got, want)
	}
}
