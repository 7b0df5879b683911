package monitor

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
	"github.com/klproj/klproj/stats"
)

const markup = "<script>alert(1)</script>"

// bench is a monitor on a clock that the test moves.
type bench struct {
	*Monitor
	t       *testing.T
	clock   time.Time
	handler http.Handler
	rng     *rand.Rand
}

func newBench(t *testing.T) *bench {
	b := &bench{Monitor: New(Info{Name: markup}), t: t, clock: time.Now().Add(time.Hour).Truncate(time.Second), rng: rand.New(rand.NewPCG(3, 4))}
	b.now = func() time.Time { return b.clock }
	b.handler = b.Handler()
	return b
}

func (b *bench) request(method, path string) (int, string) {
	recorder := httptest.NewRecorder()
	b.handler.ServeHTTP(recorder, httptest.NewRequest(method, path, nil))
	return recorder.Code, recorder.Body.String()
}

func (b *bench) expect(path string, status int, body string) {
	b.t.Helper()
	if gotStatus, gotBody := b.request(http.MethodGet, path); gotStatus != status || gotBody != body {
		b.t.Errorf("%s gives %d %q, want %d %q", path, gotStatus, gotBody, status, body)
	}
}

// metric returns a series' value, or NaN if there is no such series.
func (b *bench) metric(series string) float64 {
	_, text := b.request(http.MethodGet, "/metrics")
	match := regexp.MustCompile(`(?m)^klproj_` + regexp.QuoteMeta(series) + ` (.*)$`).FindStringSubmatch(text)
	if match == nil {
		return math.NaN()
	}
	value, _ := strconv.ParseFloat(match[1], 64)
	return value
}

func (b *bench) pageState() (s state) {
	b.t.Helper()
	_, text := b.request(http.MethodGet, "/state")
	if err := json.Unmarshal([]byte(text), &s); err != nil {
		b.t.Fatalf("%v in %s", err, text)
	}
	return s
}

// twoClasses has unit Gaussians at ∓1.645, which overlap by 5%.
func twoClasses(version int) *projector.Model {
	class := func(label string, mean float64) projector.Class {
		return projector.Class{Label: label, Rows: 1000, Share: 0.5, Mean: []float64{mean}, Covariance: [][]float64{{1}}}
	}
	return &projector.Model{
		Format: 1, Version: version, Features: []string{markup, "b"}, Center: []float64{0, 0}, Matrix: [][]float64{{1, 0}},
		Classes:     []projector.Class{class(markup, -1.645), class("right", 1.645)},
		Diagnostics: projector.Diagnostics{Kept: 0.75},
	}
}

// stream offers five seconds of messages whose two labels sit at the means given.
func (b *bench) stream(model *projector.Model, labels []string, means ...float64) {
	for range 50 {
		projection, class := make([]float32, 400), make([]int32, 400)
		for i := range projection {
			class[i] = int32(i % 2) // an even stride would see one class only
			projection[i] = float32(means[class[i]] + b.rng.NormFloat64())
		}
		b.clock = b.clock.Add(100 * time.Millisecond)
		b.Sample(model, projection, class, labels)
	}
}

func TestProbes(t *testing.T) {
	b := newBench(t)
	b.Blocked("broker", "no broker answers")
	b.Blocked("restore 1", "restoring\npartition 1")
	b.expect("/healthz", 200, "ok\n")
	b.expect("/readyz", 503, "not ready: no broker answers\nnot ready: restoring\\npartition 1\n")
	b.Blocked("broker", "")
	b.expect("/readyz", 503, "not ready: restoring\\npartition 1\n")
	b.Blocked("restore 1", "")
	b.expect("/readyz", 200, "ready\n")
}

func TestModelRoute(t *testing.T) {
	b := newBench(t)
	b.Waiting("one class so far")
	b.expect("/model", 503, "no model yet: one class so far\n")
	b.ModelInUse(twoClasses(7), b.clock, false)
	_, body := b.request(http.MethodGet, "/model")
	if model, err := projector.ParseModel([]byte(body)); err != nil || model.Version != 7 {
		t.Errorf("got %v, %v", model, err)
	}
}

func TestRoutesAreReadOnly(t *testing.T) {
	b := newBench(t)
	for _, path := range []string{"/", "/state", "/model", "/metrics", "/readyz", "/healthz"} {
		if status, _ := b.request(http.MethodPost, path); status != http.StatusMethodNotAllowed {
			t.Errorf("POST %s gives %d", path, status)
		}
	}
	b.expect("/other", 404, "404 page not found\n")
}

func TestMetrics(t *testing.T) {
	b := newBench(t)
	b.Learned(online.Tally{Tally: stats.Tally{Learned: 10, Unlabelled: 3, NotFinite: 2, OverLimit: 1}, Skipped: 4, Wild: 5})
	b.Published(4, 16, 2, 5)
	b.Rejected(0, 9, markup)
	b.Expired(6)
	b.Lag(2, 40)
	b.Lag(3, 1)
	b.Released(3)
	b.Checkpointed(2, 512)
	b.CheckpointFailed()
	b.Latency(-time.Hour)
	b.Refitted(time.Second, true, nil)
	b.Refitted(time.Second, false, errors.New(markup))
	b.Leading(true)
	b.ModelInUse(twoClasses(7), b.clock.Add(-time.Minute), true)
	b.clock = b.clock.Add(8 * time.Second)
	for series, want := range map[string]float64{
		`input_rows_total{outcome="learned"}`: 10, `input_rows_total{outcome="unlabelled"}`: 3,
		`input_rows_total{outcome="not_finite"}`: 2, `input_rows_total{outcome="over_class_limit"}`: 1,
		`output_rows_total{outcome="projected"}`: 14, `output_rows_total{outcome="null"}`: 2,
		`messages_total{outcome="published"}`: 4, `messages_total{outcome="tombstone"}`: 5,
		`messages_total{outcome="rejected"}`: 1, `messages_total{outcome="expired"}`: 6,
		`refits_total{outcome="published"}`: 1, `refits_total{outcome="kept"}`: 0, `refits_total{outcome="failed"}`: 1,
		`checkpoints_total{outcome="written"}`: 1, `checkpoints_total{outcome="failed"}`: 1,
		`lag_messages{partition="2"}`: 40, `lag_messages{partition="3"}`: math.NaN(),
		`checkpoint_age_seconds{partition="2"}`: 8, `checkpoint_size_bytes{partition="2"}`: 512,
		"latency_seconds_sum": 0, "latency_seconds_count": 1, "refit_duration_seconds_sum": 2, "leader": 1, "ready": 1,
		"model_version": 7, "model_age_seconds": 68, "model_pinned": 1, "model_kept_divergence_ratio": 0.75,
		"recent_accuracy_ratio": math.NaN(),
	} {
		if got := b.metric(series); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s is %v, want %v", series, got, want)
		}
	}
	for _, path := range []string{"/", "/metrics"} {
		if _, body := b.request(http.MethodGet, path); strings.Contains(body, markup) {
			t.Errorf("%s holds a user's markup", path)
		}
	}
}

func TestDriftMetric(t *testing.T) {
	b, model := newBench(t), twoClasses(1)
	b.ModelInUse(model, b.clock, false)
	known := []string{markup, "right"}
	for _, phase := range []struct {
		name   string
		labels []string
		means  []float64
		want   float64
	}{
		{"as the model says", known, []float64{-1.645, 1.645}, 0.95},
		{"one class moves onto the other", known, []float64{1.645, 1.645}, 0.5},
		{"a class is new", []string{"new", "right"}, []float64{-1.645, 1.645}, 0.475},
		{"back as the model says", known, []float64{-1.645, 1.645}, 0.95},
	} {
		b.stream(model, phase.labels, phase.means...)
		got, expected := b.metric("recent_accuracy_ratio"), b.metric("expected_accuracy_ratio")
		if !(math.Abs(got-phase.want) < 0.03 && math.Abs(expected-0.95) < 0.03) {
			t.Errorf("%s: accuracy %.3f and %.3f expected, want %v and 0.95", phase.name, got, expected, phase.want)
		}
	}
}

func TestSampleSkipsWhatItCannotUse(t *testing.T) {
	b, model := newBench(t), twoClasses(2)
	b.Sample(model, []float32{1}, nil, nil) // before any model is in use
	b.ModelInUse(model, b.clock, false)
	b.Sample(twoClasses(1), []float32{2}, nil, nil)
	b.Sample(model, []float32{float32(math.NaN()), 3}, []int32{0, -1}, []string{"right"})
	if s := b.pageState(); fmt.Sprint(s.Scatter.X, s.Scatter.Class) != "[3] [-1]" {
		t.Errorf("the page has %v of classes %v", s.Scatter.X, s.Scatter.Class)
	}
}

func TestSampleSpreadsOverABurstAndKeepsToItsRate(t *testing.T) {
	b, model := newBench(t), twoClasses(1)
	b.ModelInUse(model, b.clock, false)
	b.sampler.points.limit = 1e6
	offer := func(messages int, gap time.Duration) {
		for i := range messages {
			b.clock = b.clock.Add(gap)
			b.Sample(model, slices.Repeat([]float32{float32(i)}, 1024), nil, nil)
		}
	}
	offer(20, 0)
	if seen := slices.Compact(b.pageState().Scatter.X); len(seen) != 20 {
		t.Errorf("of 20 messages at once, the page shows %v", seen)
	}
	offer(5000, time.Millisecond)
	if got, most := len(b.sampler.recent()), rowsPerSecond*(5+int(savedFor.Seconds())); got > most || got < most-2*parts {
		t.Errorf("took %d rows, want nearly %d", got, most)
	}
}

func TestPageStateIsBounded(t *testing.T) {
	b, model := newBench(t), twoClasses(1)
	b.ModelInUse(model, b.clock, false)
	b.stream(model, []string{"a", "b"}, 0, 0)
	for i := 1; i <= 1000; i++ {
		b.Rejected(0, int64(i), strings.Repeat("x", 10*maxReason))
		b.ModelSeen(twoClasses(i), b.clock)
		b.ModelSeen(twoClasses(i), b.clock)
		b.Published(1, i, 0, 0)
		b.clock = b.clock.Add(2 * time.Second)
	}
	s := b.pageState()
	got := []int{len(s.Scatter.X), len(s.Rejects), len(s.Versions), len(s.History), len([]rune(s.Rejects[0].Reason))}
	if want := []int{keptPoints, keptRejects, keptVersions, keptSeconds, maxReason + 1}; fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("sizes are %v, want %v", got, want)
	}
	newest := fmt.Sprint(s.Rejects[keptRejects-1].Offset, s.Versions[0].Version, s.History[keptSeconds-2].Out, s.History[keptSeconds-1].Out)
	if want := "1000 801 1000 0"; newest != want {
		t.Errorf("got %s, want %s", newest, want)
	}
}

func TestConcurrentUse(t *testing.T) {
	b := newBench(t)
	b.now = time.Now
	var group sync.WaitGroup
	for partition := range 4 {
		group.Go(func() {
			for version := range 20 {
				model := twoClasses(version)
				b.ModelInUse(model, time.Now(), false)
				b.Sample(model, []float32{1, 2}, []int32{0, 0}, []string{"right"})
				b.Learned(online.Tally{Tally: stats.Tally{Learned: 1}})
				b.Lag(partition, 1)
				b.request(http.MethodGet, []string{"/state", "/metrics"}[version%2])
			}
		})
	}
	group.Wait()
	if got := b.metric(`input_rows_total{outcome="learned"}`); got != 80 {
		t.Errorf("counted %v rows of 80", got)
	}
}

func BenchmarkSample(b *testing.B) {
	m, model := New(Info{}), twoClasses(1)
	m.ModelInUse(model, time.Now(), false)
	projection, class, labels := make([]float32, 1024), make([]int32, 1024), []string{"right"}
	for b.Loop() {
		m.Sample(model, projection, class, labels)
	}
}
