package pipeline_test

import (
	"context"
	"flag"
	"log/slog"
	"math"
	"net/http"
	"net/http/httptest"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/internal/stagetest"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/franz"
	"github.com/klproj/klproj/pipeline/kafkago"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

// These tests run on the embedded broker, and on Apache Kafka under the build tag interop.
func TestMain(m *testing.M) {
	// They mostly wait for the broker, so more can run at once than there are cores.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	kafkatest.Main(m)
}

// topology is one stage's topics, and what has been sent to them.
type topology struct {
	*kafkatest.Admin
	t          *testing.T
	settings   config.Settings
	cluster    pipeline.Cluster // for looking on
	partitions int
	source     *stagetest.Source
	sent       []stagetest.Row
	messages   int
}

func inBothModes(t *testing.T, test func(*testing.T, string)) {
	t.Parallel()
	for _, delivery := range []string{config.AtLeastOnce, config.ExactlyOnce} {
		t.Run(delivery, func(t *testing.T) { test(t, delivery) })
	}
}

// newTopology makes an input topic, unless it is to have no partitions.
func newTopology(t *testing.T, delivery string, partitions int, inputSettings ...string) *topology {
	t.Parallel()
	s := config.Default()
	if underRaceDetector() {
		// A refinement is many times slower there, and these stages refit without rest. So few rows are
		// sampled and saved, but not refined on. The demo's tests run a refining stage.
		s.SampleRows = 30
	}
	s.Kafka, s.Delivery, s.Name = kafkatest.Settings(t), delivery, kafkatest.Name("stage")
	s.Input, s.Output = s.Name+".in", s.Name+".out"
	s.RefitEvery, s.CheckpointEvery = 200*time.Millisecond, 100*time.Millisecond
	top := &topology{
		Admin: kafkatest.NewAdmin(t), t: t, settings: s, partitions: partitions,
		cluster: connect(t, s), source: stagetest.NewSource(1, 5, "a", "b", "c"),
	}
	if partitions > 0 {
		top.CreateTopic(s.Input, partitions, inputSettings...)
	}
	return top
}

func connect(t *testing.T, s config.Settings) pipeline.Cluster {
	client := kafkago.New
	if s.Delivery == config.ExactlyOnce {
		client = franz.New
	}
	cluster, err := client(s.Kafka)
	arrowtest.Must(t, err)
	t.Cleanup(func() { _ = cluster.Close() })
	return cluster
}

func (top *topology) topic(suffix string) string { return top.settings.Name + "-" + suffix }

// message holds rows, for the next partition in turn.
func (top *topology) message(features []string, rows []stagetest.Row) pipeline.Message {
	return top.raw(stagetest.Encode(features, rows))
}

func (top *topology) raw(value []byte) pipeline.Message {
	top.messages++
	return pipeline.Message{
		Topic: top.settings.Input, Partition: top.messages % top.partitions, Time: time.Now(),
		Key: []byte("key " + strconv.Itoa(top.messages)), Value: value,
	}
}

// draw returns messages of new rows, and counts those as sent.
func (top *topology) draw(messages, rowsEach int) []pipeline.Message {
	var drawn []pipeline.Message
	for range messages {
		rows := top.source.Rows(rowsEach)
		top.sent = append(top.sent, rows...)
		drawn = append(drawn, top.message(top.source.Features, rows))
	}
	return drawn
}

func (top *topology) send(messages int) { top.Produce(top.draw(messages, 30)...) }

// instance is a running stage.
type instance struct {
	*pipeline.Stage
	t      *testing.T
	log    stagetest.Buffer
	cancel context.CancelFunc
	done   chan struct{}
	err    error
}

func (top *topology) start() *instance { return top.startOn(connect(top.t, top.settings)) }

func (top *topology) startOn(cluster pipeline.Cluster) *instance {
	in := &instance{t: top.t, done: make(chan struct{})}
	var err error
	in.Stage, err = pipeline.New(top.settings, cluster, slog.New(slog.NewTextHandler(&in.log, nil)))
	arrowtest.Must(top.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	in.cancel = cancel
	go func() {
		defer close(in.done)
		in.err = in.Run(ctx)
	}()
	top.t.Cleanup(func() {
		cancel()
		if <-in.done; top.t.Failed() {
			top.t.Logf("an instance ended with %v, and logged:\n%s", in.err, &in.log)
		}
	})
	return in
}

func (in *instance) stop() {
	in.t.Helper()
	in.cancel()
	<-in.done
	arrowtest.Must(in.t, in.err)
}

// refuses waits for the stage to end by itself with an error that has these phrases.
func (in *instance) refuses(phrases ...string) {
	in.t.Helper()
	select {
	case <-in.done:
		arrowtest.Refused(in.t, in.err, phrases...)
	case <-time.After(kafkatest.Patience):
		in.t.Fatalf("the stage did not refuse with %q", phrases)
	}
}

func (in *instance) get(path string) (int, string) {
	response := httptest.NewRecorder()
	in.Handler().ServeHTTP(response, httptest.NewRequest(http.MethodGet, "http://127.0.0.1"+path, nil))
	return response.Code, response.Body.String()
}

func (in *instance) serves(path, phrase string) {
	in.t.Helper()
	kafkatest.Eventually(in.t, path+" to have "+phrase, func() bool {
		_, body := in.get(path)
		return strings.Contains(body, phrase)
	})
}

func (in *instance) logs(phrase string) {
	in.t.Helper()
	kafkatest.Eventually(in.t, "the log to say "+phrase, func() bool { return strings.Contains(in.log.String(), phrase) })
}

// await returns a topic's messages once it has at least so many.
func (top *topology) await(topic string, n int) (messages []pipeline.Message) {
	top.t.Helper()
	kafkatest.Eventually(top.t, strconv.Itoa(n)+" messages in "+topic, func() bool {
		if top.Exists(topic) {
			messages = top.Read(topic)
		}
		return len(messages) >= n
	})
	return messages
}

// awaitModel returns the model in use once it counts every row that can be learned.
func (top *topology) awaitModel(in *instance) (m *projector.Model) {
	top.t.Helper()
	kafkatest.Eventually(top.t, "a model of all rows", func() bool {
		m = in.Model()
		return m != nil && m.Rows() == top.learnable(m.Features)
	})
	return m
}

func (top *topology) learnable(features []string) (n int64) {
	for _, row := range top.sent {
		if row.Learnable(features) {
			n++
		}
	}
	return n
}

// awaitStatistics returns the merged checkpoints once they count every row.
func (top *topology) awaitStatistics() (set *stats.Set) {
	top.t.Helper()
	kafkatest.Eventually(top.t, "checkpoints of all rows", func() bool {
		set, _ = pipeline.ReadStatistics(top.t.Context(), top.cluster, top.settings)
		return set != nil && set.Rows() >= top.learnable(set.Features())
	})
	return set
}

// projected is one row of the output.
type projected struct {
	id      int64
	version int
	values  []float64 // nil if null
}

func (top *topology) rowsOf(messages []pipeline.Message) (rows []projected) {
	for _, m := range messages {
		if m.Value == nil {
			continue
		}
		version, _ := strconv.Atoi(headerOf(m, pipeline.HeaderModelVersion))
		schema, records := arrowtest.Read(top.t, m.Value)
		for _, record := range records {
			ids := record.Column(schema.FieldIndices("id")[0]).(*array.Int64)
			lists := record.Column(schema.FieldIndices("projection")[0]).(*array.FixedSizeList)
			for i := range ids.Len() {
				row := projected{id: ids.Value(i), version: version}
				if from, to := lists.ValueOffsets(i); lists.IsValid(i) {
					for _, value := range lists.ListValues().(*array.Float32).Float32Values()[from:to] {
						row.values = append(row.values, float64(value))
					}
				}
				rows = append(rows, row)
			}
		}
	}
	return rows
}

func headerOf(m pipeline.Message, key string) string {
	for _, h := range m.Headers {
		if h.Key == key {
			return string(h.Value)
		}
	}
	return ""
}

// checkOutput waits for every row sent, and checks that each came out once, as the model of its
// version would project it.
func (top *topology) checkOutput() {
	top.t.Helper()
	copies := top.checkProjections()
	for id, n := range copies {
		if n != 1 {
			top.t.Fatalf("row %d came out %d times", id, n)
		}
	}
}

// checkProjections is checkOutput for runs in which a row may come out again.
func (top *topology) checkProjections() (copies map[int64]int) {
	top.t.Helper()
	var rows []projected
	kafkatest.Eventually(top.t, "every row in the output", func() bool {
		rows, copies = top.rowsOf(top.await(top.settings.Output, 1)), map[int64]int{}
		for _, row := range rows {
			copies[row.id]++
		}
		return len(copies) >= len(top.sent)
	})
	models, sent := top.models(), map[int64]stagetest.Row{}
	for _, row := range top.sent {
		sent[row.ID] = row
	}
	for _, row := range rows {
		input, ok := sent[row.id]
		if !ok || models[row.version] == nil {
			top.t.Fatalf("row %d, with version %d, should not have come out", row.id, row.version)
		}
		want := apply(models[row.version], input)
		if len(want) != len(row.values) {
			top.t.Fatalf("row %d is %v, want %v", row.id, row.values, want)
		}
		for i := range want {
			if !(math.Abs(row.values[i]-want[i]) <= 1e-6*(1+math.Abs(want[i]))) {
				top.t.Fatalf("row %d is %v, want %v", row.id, row.values, want)
			}
		}
	}
	return copies
}

func (top *topology) models() map[int]*projector.Model {
	models := map[int]*projector.Model{}
	_, _, err := pipeline.ReadModels(top.t.Context(), top.cluster, top.settings.Name, func(m *projector.Model, _ time.Time) {
		models[m.Version] = m
	})
	arrowtest.Must(top.t, err)
	return models
}

// apply is matrix · (x − center), or nil for a row with a NaN.
func apply(m *projector.Model, row stagetest.Row) []float64 {
	y := make([]float64, len(m.Matrix))
	for i, weights := range m.Matrix {
		for j, feature := range m.Features {
			y[i] += weights[j] * (row.Values[feature] - m.Center[j])
		}
	}
	if math.IsNaN(y[0]) {
		return nil
	}
	return y
}

// checkAll checks the output and the statistics against what was sent.
func (top *topology) checkAll() {
	top.t.Helper()
	top.checkOutput()
	stagetest.CheckStatistics(top.t, top.awaitStatistics(), top.sent)
}

func underRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
