// Package monitor keeps what an operator wants to know about a running stage, and serves it as a
// live page, Prometheus metrics and probes.
//
// The stage reports events through the methods of [Monitor]. They are safe for concurrent use and
// cheap enough for the data path. The monitor starts no goroutine, and its memory is bounded.
package monitor

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

const (
	keptRejects  = 20
	keptVersions = 200
	maxReason    = 500 // characters
)

// Info describes the stage.
type Info struct {
	Name, Input, Output, Method, Delivery string
	Dims                                  int
}

// Monitor watches one stage.
type Monitor struct {
	info      Info
	now       func() time.Time
	latency   prometheus.Histogram
	refitTime prometheus.Histogram
	sampler   *sampler

	mu         sync.Mutex
	totals     totals
	blocked    map[string]string
	waiting    string
	leading    bool
	refitError string // of the last refit
	partitions map[int]*partitionState
	model      *projector.Model
	modelTime  time.Time
	pinned     bool
	newest     projector.Diagnostics // of the last refit, whatever is pinned
	versions   ring[version]
	rejects    ring[reject]
	history    history
}

// totals counts events since the process started.
type totals struct {
	learned, unlabelled, notFinite, overLimit int64 // rows
	skipped, wild                             int64 // rows
	projected, null                           int64 // rows
	published, tombstones, rejected, expired  int64 // messages
	refitsPublished, refitsKept, refitsFailed int64
	checkpoints, checkpointsFailed            int64
}

type partitionState struct {
	lag             int64
	checkpointTime  time.Time // or when the partition was taken on, before its first checkpoint
	checkpointBytes int
}

type version struct {
	Version int     `json:"version"`
	Kept    float64 `json:"kept"`
}

type reject struct {
	Time      time.Time `json:"time"`
	Partition int       `json:"partition"`
	Offset    int64     `json:"offset"`
	Reason    string    `json:"reason"`
}

// New returns the monitor of a stage.
func New(info Info) *Monitor {
	return &Monitor{
		info:       info,
		now:        time.Now,
		latency:    newLatencyHistogram(),
		refitTime:  newRefitHistogram(),
		sampler:    newSampler(),
		blocked:    map[string]string{},
		partitions: map[int]*partitionState{},
		versions:   ring[version]{limit: keptVersions},
		rejects:    ring[reject]{limit: keptRejects},
		history:    newHistory(),
	}
}

// Blocked sets one reason why the stage is not ready. An empty reason clears the key.
func (m *Monitor) Blocked(key, reason string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if reason == "" {
		delete(m.blocked, key)
		return
	}
	m.blocked[key] = display.Text(reason, maxReason)
}

// blockers lists the distinct reasons why the stage is not ready.
func (m *Monitor) blockers() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Compact(slices.Sorted(maps.Values(m.blocked)))
}

// Waiting says why there is no model yet. A stage that only learns is still ready.
func (m *Monitor) Waiting(reason string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waiting = display.Text(reason, maxReason)
}

// Leading says whether this instance is the one that refits.
func (m *Monitor) Leading(leading bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.leading = leading
	if !leading {
		m.refitError = ""
	}
}

// Learned counts rows by what learning made of them.
func (m *Monitor) Learned(t online.Tally) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.totals.learned += int64(t.Learned)
	m.totals.unlabelled += int64(t.Unlabelled)
	m.totals.notFinite += int64(t.NotFinite)
	m.totals.overLimit += int64(t.OverLimit)
	m.totals.skipped += int64(t.Skipped)
	m.totals.wild += int64(t.Wild)
	m.history.at(m.now()).In += int64(t.Learned + t.Unlabelled + t.NotFinite + t.OverLimit + t.Skipped)
}

// Published counts acknowledged output. The null rows are among the rows, and the tombstones are
// counted apart from the messages.
func (m *Monitor) Published(messages, rows, nullRows, tombstones int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.totals.published += int64(messages)
	m.totals.tombstones += int64(tombstones)
	m.totals.projected += int64(rows - nullRows)
	m.totals.null += int64(nullRows)
	m.history.at(m.now()).Out += int64(rows)
}

// Rejected records a message that the rejected topic has acknowledged.
func (m *Monitor) Rejected(partition int, offset int64, reason string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.totals.rejected++
	m.rejects.add(reject{m.now(), partition, offset, display.Text(reason, maxReason)})
}

// Latency records the time from a message's timestamp to the acknowledgement of its output.
func (m *Monitor) Latency(d time.Duration) {
	m.latency.Observe(max(d, 0).Seconds()) // the producer's clock may be ahead
}

// Lag sets the number of messages that wait in one of this instance's partitions.
func (m *Monitor) Lag(partition int, messages int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.partition(partition).lag = max(messages, 0)
}

// Released forgets a partition that this instance no longer owns.
func (m *Monitor) Released(partition int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.partitions, partition)
}

func (m *Monitor) partition(number int) *partitionState {
	p := m.partitions[number]
	if p == nil {
		p = &partitionState{checkpointTime: m.now()}
		m.partitions[number] = p
	}
	return p
}

// Expired counts input messages that the broker deleted before the stage read them.
func (m *Monitor) Expired(messages int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.totals.expired += messages
}

// Checkpointed records a whole checkpoint of a partition.
func (m *Monitor) Checkpointed(partition, bytes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.totals.checkpoints++
	p := m.partition(partition)
	p.checkpointTime, p.checkpointBytes = m.now(), bytes
}

// CheckpointFailed counts a checkpoint that could not be written.
func (m *Monitor) CheckpointFailed() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.totals.checkpointsFailed++
}

// Refitted records a refit, which failed, published a new version or kept the last one.
func (m *Monitor) Refitted(took time.Duration, published bool, err error) {
	m.refitTime.Observe(took.Seconds())
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refitError = ""
	switch {
	case err != nil:
		m.totals.refitsFailed++
		m.refitError = display.Text(err.Error(), maxReason)
	case published:
		m.totals.refitsPublished++
	default:
		m.totals.refitsKept++
	}
}

// ModelSeen records a version of the model log, or renewed figures for the newest one.
func (m *Monitor) ModelSeen(model *projector.Model, _ time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.newest = model.Diagnostics
	seen := version{model.Version, model.Diagnostics.Kept}
	switch last := m.versions.newest(); {
	case last == nil || last.Version < seen.Version:
		m.versions.add(seen)
	case last.Version == seen.Version:
		*last = seen
	}
}

// ModelInUse sets the model that projects rows, and the time at which it was fitted.
func (m *Monitor) ModelInUse(model *projector.Model, at time.Time, pinned bool) {
	m.sampler.use(model)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.model, m.modelTime, m.pinned = model, at, pinned
}

// Sample offers the projected rows of a message for the page and the drift metric. Row i has the
// label labels[class[i]], or none if class[i] is negative. Most calls return at once.
func (m *Monitor) Sample(model *projector.Model, projection []float32, class []int32, labels []string) {
	now := m.now()
	fit, ok := m.sampler.offer(now, model, projection, class, labels)
	if !ok {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.history.at(now).Fit = &fit
}
