package pipeline

import (
	"encoding/json"
	"slices"
	"strconv"
	"sync"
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
