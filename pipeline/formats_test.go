package pipeline

import (
	"encoding/json"
	"math"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/projector"
)

// storedSample is the state and model topics as a release wrote them, with what they mean.
// A sample is never changed: a new format gets a new one.
type storedSample struct {
	Messages []Message

	Features []string
	Versions int
	Pinned   int
	Matrix   [][]float64 // of the pinned version
	Rows     int64       // in the newest version's figures, and in the checkpoints
	Weight   float64     // of class "a", as are the next two
	Mean     []float64
	Variance float64 // of the first feature
	Sampled  int     // rows
}

func TestTopicsOfEveryFormatStillOpen(t *testing.T) {
	for format := 1; format <= checkpointFormat; format++ {
		t.Run(strconv.Itoa(format), func(t *testing.T) { checkStoredSample(t, "testdata/format"+strconv.Itoa(format)+".json") })
	}
}

func checkStoredSample(t *testing.T, path string) {
	content, err := os.ReadFile(path)
	arrowtest.Must(t, err)
	var sample storedSample
	arrowtest.Must(t, json.Unmarshal(content, &sample))

	cluster, settings := newSimCluster(0), config.Default()
	settings.Kafka.Brokers, settings.Input, settings.Output, settings.HalfLife = []string{"simulated:1"}, "in", "out", 5*time.Second
	settings.SampleRows = 45
	arrowtest.Must(t, cluster.CreateTopic(t.Context(), Topic{Name: "in", Partitions: 2}))
	_, err = prepareTopics(t.Context(), cluster, settings)
	arrowtest.Must(t, err)
	for _, m := range sample.Messages {
		cluster.logs[m.Topic][m.Partition].end = m.Offset
		cluster.append([]Message{m})
	}

	var newest *projector.Model
	inUse, pinned, err := ReadModels(t.Context(), cluster, "klproj", func(m *projector.Model, _ time.Time) { newest = m })
	arrowtest.Must(t, err)
	if !pinned || inUse.Version != sample.Pinned || !slices.EqualFunc(inUse.Matrix, sample.Matrix, slices.Equal) ||
		newest.Version != sample.Versions || newest.Rows() != sample.Rows || !slices.Equal(newest.Features, sample.Features) {
		t.Errorf("the model in use is %+v, and the newest %+v", inUse, newest)
	}

	set, err := ReadStatistics(t.Context(), cluster, settings)
	arrowtest.Must(t, err)
	a, _ := set.Moments("a")
	near := func(a, b float64) bool { return math.Abs(a-b) <= 1e-9 }
	if set.Rows() != sample.Rows || len(set.Sample("a")) != sample.Sampled || !near(a.Weight, sample.Weight) || !slices.EqualFunc(a.Mean, sample.Mean, near) || !near(a.Covariance.At(0, 0), sample.Variance) {
		t.Errorf("the checkpoints hold %d rows, and class a is %+v", set.Rows(), a)
	}
}
