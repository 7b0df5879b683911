package pipeline_test

import (
	"math"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/stagetest"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

func TestOutputRecoversFromDriftAndAReplayLearnsTheSame(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 2)
	top.settings.HalfLife = time.Minute
	top.source = stagetest.NewSource(1, 8, "a", "b", "c")
	recordTime := time.Now().Add(-time.Hour)
	stream := func(halfLives int) {
		messages := top.draw(10*halfLives, 30)
		for i := range messages {
			recordTime = recordTime.Add(top.settings.HalfLife / 10)
			messages[i].Time = recordTime
		}
		top.Produce(messages...)
	}
	// probe sends rows without their labels, and scores what comes out.
	probe := func() (rows []stagetest.Row, accuracy float64) {
		rows = top.source.Rows(3000)
		hidden := append([]stagetest.Row(nil), rows...)
		for i := range hidden {
			hidden[i].Label = ""
		}
		m := top.message(top.source.Features, hidden)
		m.Time = recordTime
		top.Produce(m)
		points := map[int64][]float64{}
		for _, row := range top.rowsOf(top.await(top.settings.Output, top.messages)) {
			points[row.id] = row.values
		}
		return rows, nearestMeanAccuracy(rows, func(row stagetest.Row) []float64 { return points[row.ID] })
	}

	stream(10)
	stage := top.start()
	top.awaitModel(stage)
	top.source.Turn = 4
	_, lost := probe()
	moved := len(top.sent)
	for range 5 {
		stream(1)
		top.awaitModel(stage)
	}
	rows, recovered := probe()

	fresh := fit(t, top.source.Features, top.sent[moved:])
	best := nearestMeanAccuracy(rows, func(row stagetest.Row) []float64 { return apply(fresh, row) })
	t.Logf("accuracy after the move %.1f, five half-lives later %.1f, with a fresh fit %.1f", lost, recovered, best)
	if lost > best-20 || recovered < best-2 {
		t.Error("the move should cost at least 20 points, and all but 2 should come back")
	}

	live := top.awaitStatistics()
	stage.stop()
	top.settings.Name += "-replay"
	top.settings.Output += "-replay"
	top.start()
	replayed := top.awaitStatistics()
	for _, label := range live.Labels() {
		a, _ := live.Moments(label)
		b, _ := replayed.Moments(label)
		// Ten messages of ten rows a half-life add up to a weight of about 100 / ln 2.
		if math.Abs(a.Weight-100/math.Ln2) > 15 || math.Abs(a.Weight-b.Weight) > 1e-9 ||
			!floats.EqualApprox(a.Mean, b.Mean, 1e-9) || !mat.EqualApprox(a.Covariance, b.Covariance, 1e-9) {
			t.Errorf("class %q has weight %v and mean %v, and on replay %v and %v", label, a.Weight, a.Mean, b.Weight, b.Mean)
		}
	}
}

func fit(t *testing.T, features []string, rows []stagetest.Row) *projector.Model {
	set, err := stats.New(features)
	arrowtest.Must(t, err)
	for _, row := range rows {
		var values []float64
		for _, feature := range features {
			values = append(values, row.Values[feature])
		}
		_, err := set.Add(row.Label, values)
		arrowtest.Must(t, err)
	}
	m, err := projector.Fit(t.Context(), set, projector.Options{Dims: 2})
	arrowtest.Must(t, err)
	return m
}

// nearestMeanAccuracy learns the classes' means on half of the rows, and scores the other half.
func nearestMeanAccuracy(rows []stagetest.Row, project func(stagetest.Row) []float64) float64 {
	train, test := rows[:len(rows)/2], rows[len(rows)/2:]
	means, counts := map[string][]float64{}, map[string]float64{}
	for _, row := range train {
		point := project(row)
		if counts[row.Label]++; means[row.Label] == nil {
			means[row.Label] = make([]float64, len(point))
		}
		for i, mean := range means[row.Label] {
			means[row.Label][i] += (point[i] - mean) / counts[row.Label]
		}
	}
	right := 0
	for _, row := range test {
		point, nearest := project(row), row.Label
		for label, mean := range means {
			if floats.Distance(point, mean, 2) < floats.Distance(point, means[nearest], 2) {
				nearest = label
			}
		}
		if nearest == row.Label {
			right++
		}
	}
	return 100 * float64(right) / float64(len(test))
}
