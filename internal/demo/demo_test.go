package demo

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/pipeline/batch"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func landsat(t *testing.T, rows int) *table.Labelled {
	t.Helper()
	data, err := table.LoadFrom(t.Context(), "Landsat", strings.NewReader(Landsat), batch.Options{}, rows)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func options(t *testing.T, duration time.Duration) Options {
	log := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	return Options{Settings: config.Default(), Duration: duration, Log: log}
}

// transcript keeps a demo's output, and shows each piece to a watcher.
type transcript struct {
	strings.Builder
	watch func(string)
}

func (t *transcript) Write(text []byte) (int, error) {
	if t.watch != nil {
		t.watch(string(text))
	}
	return t.Builder.Write(text)
}

func play(ctx context.Context, t *testing.T, data *table.Labelled, o Options, out *transcript) *Demo {
	t.Helper()
	d, err := New(t.Context(), data, o)
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	if err := d.Run(ctx, out); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return d
}

func result(t *testing.T, out *transcript, name string) float64 {
	t.Helper()
	match := regexp.MustCompile(name + ` +at width \d+: ([\d.]+)%`).FindStringSubmatch(out.String())
	if match == nil {
		t.Fatalf("no result for %s in\n%s", name, out)
	}
	percent, _ := strconv.ParseFloat(match[1], 64)
	return percent / 100
}

func TestResultIsThatOfTheLastModelOnRowsNeverLearned(t *testing.T) {
	data, out := landsat(t, 0), new(transcript)
	d := play(t.Context(), t, data, options(t, 300*time.Millisecond), out)
	if !strings.Contains(out.String(), "6,435 rows in, 6,435 rows out") {
		t.Errorf("rows are missing:\n%s", out)
	}
	model := d.stage.Model()
	for version := 1; version <= model.Version; version++ {
		if !strings.Contains(out.String(), " v"+strconv.Itoa(version)+" ") {
			t.Errorf("version %d is not in\n%s", version, out)
		}
	}

	train, test := holdout.Hold(holdout.Split(data), heldOutFold)
	learner, _ := holdout.Learn(data.Features, train, online.Options{})
	pca, err := learner.FitWith(t.Context(), projector.Options{Dims: 2, Method: "pca"})
	if err != nil {
		t.Fatal(err)
	}
	var learned int64
	for _, class := range model.Classes {
		learned += class.Rows
	}
	if learned != int64(len(train)) {
		t.Errorf("the stage learned %d rows, and %d were not held out", learned, len(train))
	}
	for name, model := range map[string]*projector.Model{"klproj": model, "PCA": pca} {
		offline, _ := holdout.Test(model, test)
		if got := result(t, out, name); math.Abs(got-offline.Accuracy()) > 0.002 {
			t.Errorf("%s scores %v in the demo and %v offline", name, got, offline.Accuracy())
		}
	}
}

func TestEndlessDemoGivesItsResultWhenStopped(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	out := &transcript{watch: func(text string) {
		if strings.Contains(text, " v1 ") {
			stop()
		}
	}}
	play(ctx, t, landsat(t, 2000), options(t, 0), out)
	if got := result(t, out, "klproj"); got < 0.3 {
		t.Errorf("the result is no better than a guess:\n%s", out)
	}
}

func TestStageRecoversFromDrift(t *testing.T) {
	data, o, out := landsat(t, 1000), options(t, 2*time.Second), new(transcript)
	o.Drift = true
	play(t.Context(), t, data, o, out)
	if !strings.Contains(out.String(), "the data changes") || result(t, out, "klproj") < result(t, out, "LDA")-0.05 {
		t.Errorf("no recovery in\n%s", out)
	}
}

func TestCrossedWiresDefeatOnlyTheOldModel(t *testing.T) {
	data := landsat(t, 2000)
	before := holdout.Split(data)
	after := crossWires(before)
	accuracy := func(learned, tested []holdout.Row) float64 {
		train, _ := holdout.Hold(learned, 0)
		_, test := holdout.Hold(tested, 0)
		learner, _ := holdout.Learn(data.Features, train, online.Options{})
		model, err := learner.FitWith(t.Context(), projector.Options{Dims: 3, Method: "lda"})
		if err != nil {
			t.Fatal(err)
		}
		score, _ := holdout.Test(model, test)
		return score.Accuracy()
	}
	was, stale, fresh := accuracy(before, before), accuracy(before, after), accuracy(after, after)
	if stale > was-0.2 || math.Abs(fresh-was) > 0.005 {
		t.Errorf("accuracy was %.3f; now the old model has %.3f and a new one %.3f", was, stale, fresh)
	}
}

func TestRefusesAtOnceWhatCouldNeverGiveAModel(t *testing.T) {
	if _, err := New(t.Context(), landsat(t, 2), options(t, time.Second)); !errors.Is(err, projector.ErrTooFewRows) {
		t.Errorf("two rows give %v", err)
	}
}

func TestChecksWideDataByItsClasses(t *testing.T) {
	features := make([]string, 4*quickFeatures)
	rows := make([]holdout.Row, 30)
	for j := range features {
		features[j] = strconv.Itoa(j)
		for i := range rows {
			// The first features are constant, as the corners of images are.
			rows[i] = holdout.Row{Values: append(rows[i].Values, math.Sin(float64(i*(j/5)))), Label: strconv.Itoa(i % 3), Fold: 1}
		}
	}
	for method, refused := range map[string]bool{"auto": false, "regime": true} {
		if err := checkFit(t.Context(), features, rows, projector.Options{Dims: 8, Method: method}); (err != nil) != refused {
			t.Errorf("%s gives %v", method, err)
		}
	}
}
