package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klproj/klproj/projector"
)

// The kinds of record in the model log.
const (
	// kindModel is a model's JSON. The first whole record of a version wins, so a stale leader
	// cannot fork one. Its key is unique, so compaction keeps it.
	kindModel = "model"
	// kindFigures renews the newest model's row counts and diagnostics, after a refit that kept
	// its matrix. A version's figures share a key, and the last wins, as it does in compaction.
	// If that was a stale leader's, the true one sees other row counts than its own, and refits.
	kindFigures = "figures"
	// kindPin is a copy of the model to use instead of the newest, or null to stop that.
	kindPin = "pin"

	// headerProgress says how far the statistics behind a model or its figures had got.
	headerProgress = "klproj.progress"
)

type figures struct {
	Version     int                   `json:"version"`
	Classes     []projector.Class     `json:"classes"`
	Diagnostics projector.Diagnostics `json:"diagnostics"`
}

// decision is what the model log has decided so far. It is never changed, only replaced.
type decision struct {
	features []string // as the first model fixed them
	newest   *logged
	progress int64 // behind the newest model's figures
	pinned   *logged
}

// logged is a model that has been read back from the log, and so may be used.
type logged struct {
	*projector.Model
	at         time.Time
	version    []byte
	projection func() *projector.Projection
}

func newLogged(m *projector.Model, at time.Time) *logged {
	return &logged{m, at, []byte(strconv.Itoa(m.Version)), sync.OnceValue(m.Prepare)}
}

// inUse returns the model to publish with, or nil.
func (d *decision) inUse() *logged {
	if d.pinned != nil && d.pinned.Version != d.newest.Version {
		return d.pinned
	}
	return d.newest
}

// modelLog follows the topic NAME-models. It is safe for concurrent use.
type modelLog struct {
	cluster Cluster
	topic   string
	// changed hears of each decision before it takes effect, and can refuse it.
	changed func(before, after *decision) error
	damaged func(offset int64, reason error)

	decision atomic.Pointer[decision]

	mu        sync.Mutex
	next      int64
	assembler assembler
}

func newModelLog(cluster Cluster, name string, changed func(before, after *decision) error, damaged func(int64, error)) *modelLog {
	log := &modelLog{cluster: cluster, topic: modelsTopic(name), changed: changed, damaged: damaged}
	log.decision.Store(&decision{})
	return log
}

func (log *modelLog) position() int64 {
	log.mu.Lock()
	defer log.mu.Unlock()
	return log.next
}

// catchUp reads to the end of the log.
func (log *modelLog) catchUp(ctx context.Context) error {
	from := log.position()
	start, end, err := log.cluster.Bounds(ctx, log.topic, 0)
	if err != nil {
		return err
	}
	if end < from {
		return refuse("topic %q has lost models that this stage has read: restart every instance to begin again at version 1", log.topic)
	}
	if err := readRange(ctx, log.cluster, log.topic, 0, max(from, start), end, log.apply); err != nil {
		return err
	}
	log.skipTo(end)
	return nil
}

// poll waits a moment for more of the log.
func (log *modelLog) poll(ctx context.Context) error {
	fetched, err := log.cluster.Fetch(ctx, log.topic, 0, log.position())
	if errors.Is(err, ErrOutOfRange) {
		return log.catchUp(ctx)
	}
	if err != nil {
		return err
	}
	for _, m := range fetched.Messages {
		if err := log.apply(m); err != nil {
			return err
		}
	}
	log.skipTo(fetched.Next)
	return nil
}

func (log *modelLog) skipTo(offset int64) {
	log.mu.Lock()
	defer log.mu.Unlock()
	log.next = max(log.next, offset)
}

func (log *modelLog) apply(m Message) error {
	log.mu.Lock()
	defer log.mu.Unlock()
	if m.Offset < log.next {
		return nil
	}
	before := log.decision.Load()
	after := *before
	r, err := log.assembler.add(m)
	if r != nil {
		err = after.take(r)
	}
	switch {
	case errors.Is(err, ErrRefused):
		return err
	case err != nil:
		log.damaged(m.Offset, err)
	case after.newest != before.newest || after.pinned != before.pinned:
		if err := log.changed(before, &after); err != nil {
			return err
		}
		log.decision.Store(&after)
	}
	log.next = m.Offset + 1
	return nil
}

// take applies one whole record. It passes over a kind that a later release has added.
func (d *decision) take(r *record) error {
	progress, _ := headerNumber(r.headers, headerProgress)
	switch r.kind() {
	case kindModel:
		m, err := parseLogged(r)
		if err != nil || (d.newest != nil && (m.Version <= d.newest.Version || !d.suits(m))) {
			return err
		}
		if d.newest == nil {
			d.features = m.Features
		}
		d.newest, d.progress = newLogged(m, r.time), progress

	case kindFigures:
		var f figures
		if err := json.Unmarshal(r.payload, &f); err != nil || d.newest == nil || f.Version != d.newest.Version {
			return err
		}
		m, renewed := *d.newest.Model, *d.newest
		m.Classes, m.Diagnostics = f.Classes, f.Diagnostics
		renewed.Model = &m
		d.newest, d.progress = &renewed, progress

	case kindPin:
		if string(r.payload) == "null" {
			d.pinned = nil
			return nil
		}
		m, err := parseLogged(r)
		if err != nil || d.newest == nil || !d.suits(m) {
			return err
		}
		d.pinned = newLogged(m, r.time)
	}
	return nil
}

// suits tells whether a model has the features and width that the first one fixed.
func (d *decision) suits(m *projector.Model) bool {
	return slices.Equal(m.Features, d.features) && len(m.Matrix) == len(d.newest.Matrix)
}

// parseLogged refuses a model that it cannot read: its checksum is right, so other instances may
// be using it, and passing over it would fork its version.
func parseLogged(r *record) (*projector.Model, error) {
	m, err := projector.ParseModel(r.payload)
	if err != nil {
		return nil, refuse("cannot read %q in the model log: %v", r.name, err)
	}
	return m, nil
}

// appendToLog makes one attempt to write a record to the model log.
func appendToLog(ctx context.Context, cluster Cluster, topic Topic, kind string, value any, headers ...Header) error {
	payload, err := json.Marshal(value)
	if err != nil {
		return fmt.Errorf("encoding the %s: %w", kind, err)
	}
	id := newRecordID()
	r := record{name: kind + "/" + id, payload: payload, headers: headers}
	if f, ok := value.(figures); ok {
		r.name = kind + "/" + strconv.Itoa(f.Version)
	}
	return produceAll(ctx, cluster, topic, r.chunks(id, topic, 0))
}
