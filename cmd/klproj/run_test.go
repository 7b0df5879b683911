//go:build unix

package main

import (
	"encoding/csv"
	"encoding/json"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/projector"
)

func TestBrokerRunAndSendAsSeparateProcesses(t *testing.T) {
	t.Parallel()
	cluster := []string{"KLPROJ_BROKERS=" + startBrokerProcess(t, "3")}
	klproj := func(args ...string) *process { return startProcess(t, cluster, args...) }
	run := func() *process {
		return klproj("run", "--input", "in", "--output", "out", "--dims", "3", "--refit-every", "100ms",
			"--listen", "127.0.0.1:0", "--log-format", "json")
	}
	output := func() [][]string {
		return readRows(t, klproj("tail", "--topic", "out", "--from-start", "--until-end", "--headers").succeeds())
	}
	file, landsat := numberedLandsat(t)

	stage := run()
	stage.says("does not exist yet")
	// The file is sorted by place, so the first messages hold too few classes for the final model.
	klproj("send", file, "--topic", "in", "--batch-rows", "100", "--rate", "10000").succeeds()
	stage.says("publishing with a model")
	var shown string
	kafkatest.Eventually(t, "a model of all rows, and all rows out", func() bool {
		shown = klproj("model", "show").succeeds()
		return parseShown(t, shown).Rows() == landsatRows && len(output())-1 >= landsatRows
	})
	if served := fetchURL(t, stage.says(`"url":"(.*?)"`)+"/model"); served != shown {
		t.Errorf("/model gives\n%.300s\nand model show\n%.300s", served, shown)
	}

	for _, signal := range []os.Signal{syscall.SIGTERM, syscall.SIGINT} {
		arrowtest.Must(t, stage.cmd.Process.Signal(signal))
		if stage.succeeds() != "" {
			t.Error("run wrote to standard output")
		}
		for line := range strings.Lines(stage.stderr.String()) {
			if !json.Valid([]byte(line)) {
				t.Errorf("the log has a line that is not JSON: %s", line)
			}
		}
		stage = run()
		stage.says(`(?s)(restored a checkpoint.*){3}`)
	}
	if again := klproj("model", "show").succeeds(); again != shown {
		t.Error("the model changed with a restart")
	}

	rows, models, seen := output(), map[string]*projector.Model{}, map[string]bool{}
	column := func(name string) int { return slices.Index(rows[0], name) }
	for _, row := range rows[1:] {
		id, version := row[column("id")], row[column("klproj.model.version")]
		if models[version] == nil {
			models[version] = parseShown(t, klproj("model", "show", version).succeeds())
		}
		if seen[id] {
			t.Fatalf("row %s came out twice", id)
		}
		seen[id] = true
		for i, weights := range models[version].Matrix {
			var want float64
			for j, feature := range models[version].Features {
				want += weights[j] * (landsat[id][feature] - models[version].Center[j])
			}
			got, _ := strconv.ParseFloat(row[column("z"+strconv.Itoa(i))], 64)
			if !(math.Abs(got-want) <= 1e-6*(1+math.Abs(want))) {
				t.Fatalf("row %s has z%d = %v, and version %s gives %v", id, i, got, version, want)
			}
		}
	}
	if len(seen) != landsatRows {
		t.Errorf("%d rows came out", len(seen))
	}

	klproj("model", "pin", "1").succeeds()
	stage.says(`"version":1,"pinned":true`)
	klproj("model", "list").says(`(?m)^1 .* pinned$`)
	klproj("model", "unpin").succeeds()
	klproj("model", "list").says(`6435 .* in use\n$`)
	if wider := klproj("run", "--input", "in", "--output", "out", "--dims", "4", "--listen", "off"); wider.exit() != exitUsage {
		t.Errorf("a changed width exited with %d", wider.exit())
	}
}

// numberedLandsat writes the demo's data with an id for each row, and returns the rows by id.
func numberedLandsat(t *testing.T) (path string, byID map[string]map[string]float64) {
	content, err := os.ReadFile(landsatFile)
	arrowtest.Must(t, err)
	rows, byID := readRows(t, string(content)), map[string]map[string]float64{}
	var numbered strings.Builder
	for i, row := range rows {
		id := "id"
		if i > 0 {
			id = strconv.Itoa(i)
		}
		byID[id] = map[string]float64{}
		for j, cell := range row {
			byID[id][rows[0][j]], _ = strconv.ParseFloat(cell, 64)
		}
		numbered.WriteString(id + "," + strings.Join(row, ",") + "\n")
	}
	path = t.TempDir() + "/landsat.csv"
	arrowtest.Must(t, os.WriteFile(path, []byte(numbered.String()), 0o600))
	return path, byID
}

func readRows(t *testing.T, text string) [][]string {
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	arrowtest.Must(t, err)
	return rows
}

func parseShown(t *testing.T, text string) *projector.Model {
	m, err := projector.ParseModel([]byte(text))
	arrowtest.Must(t, err)
	return m
}

func TestWrongCalls(t *testing.T) {
	t.Parallel()
	run := "run --brokers 127.0.0.1:0 --input a --output b "
	for call, want := range map[string]string{
		"rnu":                               `unknown command "rnu": did you mean "run"?`,
		"model shwo":                        `did you mean "show"?`,
		"run":                               "input is required",
		"run --dimz 3":                      `unknown flag --dimz: did you mean "--dims"?`,
		"run -dims 3":                       `unknown flag -dims: did you mean "--dims"?`,
		"run --dims":                        "needs an argument",
		"run extra":                         `unexpected argument "extra"`,
		"run --sasl-password=hunter2":       "a password is never a flag",
		run + "--dims 0":                    "--dims: 0 is below",
		run + "--config missing.yaml":       "missing.yaml: no such file",
		run + "--schema missing.arrow":      "missing.arrow: no such file",
		run + "--tls-ca missing.pem":        "missing.pem: no such file",
		"model show":                        "brokers is required",
		"model pin x --brokers 127.0.0.1:0": `"x" is not a version`,
	} {
		p := startProcess(t, nil, strings.Fields(call)...)
		if code, said := p.exit(), p.stderr.String(); code != exitUsage || !strings.Contains(said, want) ||
			strings.Count(said, "\n") != 1 || strings.Contains(said, "hunter2") || p.stdout.String() != "" {
			t.Errorf("klproj %s exited with %d and said %q", call, code, said)
		}
	}
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	for _, cmd := range commands() {
		for _, each := range append(cmd.Commands(), cmd) {
			if each.Short == "" || !strings.Contains(each.Example, "klproj "+cmd.Name()) {
				t.Errorf("%s lacks a summary or an example", each.CommandPath())
			}
		}
	}
	if got := startProcess(t, nil, "--version").succeeds(); got != "klproj "+version()+"\n" {
		t.Errorf("--version prints %q", got)
	}
}
