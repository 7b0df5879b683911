package monitor

import (
	_ "embed" // for the page
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/projector"
)

var (
	//go:embed page/page.html
	pageHTML string
	//go:embed page/page.js
	pageJS string
)

// state is all that the page shows. Only page.js reads it, so its form is no promise.
type state struct {
	Time       int64            `json:"time"`
	Blockers   []string         `json:"blockers"`
	Waiting    string           `json:"waiting"`
	RefitError string           `json:"refitError"`
	Warnings   []string         `json:"warnings"`
	Leading    bool             `json:"leading"`
	Rows       map[string]int64 `json:"rows"`
	Rejected   int64            `json:"rejected"`
	Expired    int64            `json:"expired"`
	Lag        int64            `json:"lag"`
	Partitions int              `json:"partitions"`
	History    []second         `json:"history"`
	Versions   []version        `json:"versions"`
	Rejects    []reject         `json:"rejects"`
	Fit        *fit             `json:"fit"`
	Model      *modelSummary    `json:"model"`
	Scatter    *display.Scatter `json:"scatter"`
}

type modelSummary struct {
	Version     int                       `json:"version"`
	Method      string                    `json:"method"`
	Age         float64                   `json:"age"` // seconds
	Pinned      bool                      `json:"pinned"`
	Features    int                       `json:"features"`
	Dims        int                       `json:"dims"`
	Kept        float64                   `json:"kept"`
	Pairs       []projector.Pair          `json:"pairs"`
	TopFeatures []projector.FeatureWeight `json:"topFeatures"`
	HeldOut     *projector.HeldOut        `json:"heldOut"`
}

func (m *Monitor) pageHandler() http.HandlerFunc {
	page := display.NewPage(pageHTML, pageJS, "'self'")
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		// The page carries the rest of its policy, but this part counts only as a header.
		w.Header().Set("Content-Security-Policy", "frame-ancestors 'none'")
		_ = page.Execute(w, m.info) // it fails only if the client has gone
	}
}

// serveState answers the page, with the sampled rows on the axes that x and y name.
func (m *Monitor) serveState(w http.ResponseWriter, r *http.Request) {
	s, model := m.state()
	if fit, ok := m.sampler.fit(); ok {
		s.Fit = &fit
	}
	if model != nil {
		x, _ := strconv.Atoi(r.URL.Query().Get("x")) // anything else is the first axis
		y, _ := strconv.Atoi(r.URL.Query().Get("y"))
		s.Scatter = display.NewScatter(model, x, y)
		for _, p := range m.sampler.recent() {
			s.Scatter.Add(p.row, p.label, p.labelled)
		}
	}
	writeJSON(w, s)
}

// warnings say what the last refit found wrong with the rows, over all instances.
func warnings(d projector.Diagnostics) []string {
	list := []string{}
	if d.WildRows > 0 {
		list = append(list, fmt.Sprintf("Rows with a wild value: %s, of which %s left out of learning. All are projected. The values: %s.",
			display.Count(d.WildRows), display.Count(d.SkippedRows), display.WildValues(d.WildValues)))
	}
	if names := d.PoisonedFeatures; len(names) > 0 {
		list = append(list, fmt.Sprintf("Poisoned: %s. The features: %s.", display.PoisonAdvice, display.Text(strings.Join(names, ", "), maxReason)))
	}
	return list
}

func (m *Monitor) state() (state, *projector.Model) {
	blockers := m.blockers()
	m.mu.Lock()
	defer m.mu.Unlock()
	now, t := m.now(), m.totals
	s := state{
		Time:       now.Unix(),
		Blockers:   append([]string{}, blockers...),
		Waiting:    m.waiting,
		RefitError: m.refitError,
		Warnings:   warnings(m.newest),
		Leading:    m.leading,
		Rows: map[string]int64{
			"learned": t.learned, "unlabelled": t.unlabelled, "notFinite": t.notFinite, "overLimit": t.overLimit,
			"wild": t.skipped, "published": t.projected + t.null,
		},
		Rejected:   t.rejected,
		Expired:    t.expired,
		Partitions: len(m.partitions),
		History:    m.history.finished(now),
		Versions:   m.versions.list(),
		Rejects:    m.rejects.list(),
	}
	for _, p := range m.partitions {
		s.Lag += p.lag
	}
	if model := m.model; model != nil {
		s.Model = &modelSummary{
			Version:     model.Version,
			Method:      model.Method,
			Age:         max(now.Sub(m.modelTime), 0).Seconds(),
			Pinned:      m.pinned,
			Features:    len(model.Features),
			Dims:        len(model.Matrix),
			Kept:        model.Diagnostics.Kept,
			Pairs:       display.HardestPairs(model),
			TopFeatures: display.TopFeatures(model),
			HeldOut:     model.Diagnostics.HeldOut,
		}
	}
	return s, m.model
}
