package main

import (
	"encoding/csv"
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/klproj/klproj/internal/broker"
)

func TestFileCommands(t *testing.T) {
	kafka, err := broker.Start(broker.Options{Partitions: 2})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(kafka.Close)
	testscript.Run(t, testscript.Params{
		Dir: "testdata/files",
		Setup: func(env *testscript.Env) error {
			env.Setenv("BROKER", kafka.Addr())
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "projected": projected},
	})
}

// exits runs a command that must fail with the given status: exits STATUS COMMAND...
func exits(ts *testscript.TestScript, _ bool, args []string) {
	if err := ts.Exec(args[1], args[2:]...); err == nil || err.Error() != "exit status "+args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// projected checks each row against matrix·(x − center): projected MODEL INPUT OUTPUT
func projected(ts *testscript.TestScript, _ bool, args []string) {
	var model struct {
		Features []string
		Center   []float64
		Matrix   [][]float64
	}
	ts.Check(json.Unmarshal([]byte(ts.ReadFile(args[0])), &model))
	inputs, outputs := readNumbers(ts, args[1]), readNumbers(ts, args[2])
	if len(inputs) != len(outputs) || len(inputs) == 0 {
		ts.Fatalf("%d rows gave %d", len(inputs), len(outputs))
	}
	for row, input := range inputs {
		for i, weights := range model.Matrix {
			var want float64
			for j, name := range model.Features {
				want += weights[j] * (input[name] - model.Center[j])
			}
			got, found := outputs[row]["z"+strconv.Itoa(i)]
			if !found || math.IsNaN(got) != math.IsNaN(want) || math.Abs(got-want) > 1e-6*math.Abs(want) {
				ts.Fatalf("row %d has z%d = %v, want %v", row+1, i, got, want)
			}
		}
	}
}

// readNumbers reads a CSV file by column name. What is not a number is NaN.
func readNumbers(ts *testscript.TestScript, name string) (rows []map[string]float64) {
	records, err := csv.NewReader(strings.NewReader(ts.ReadFile(name))).ReadAll()
	ts.Check(err)
	for _, record := range records[1:] {
		row := map[string]float64{}
		for i, cell := range record {
			if row[records[0][i]], err = strconv.ParseFloat(cell, 64); err != nil {
				row[records[0][i]] = math.NaN()
			}
		}
		rows = append(rows, row)
	}
	return rows
}
