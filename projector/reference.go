package projector

import "github.com/klproj/klproj/internal/classify"

const (
	// A model of under settledRows is provisional, until the rows have grown by provisionalGrowth.
	settledRows       = 6000
	provisionalGrowth = 4
	// The data has changed once the held-out loss has risen by this factor, and by so many standard errors more.
	changedLoss   = 1.25
	changedErrors = 3
)

// A Reference says how things stood when "auto" was last free to move the output. Until the data
// has changed since then, or has outgrown a provisional model, a refit must not cost classifiers
// that were trained on the output more than it gains.
type Reference struct {
	Rows int64 `json:"rows"`
	// Loss is the held-out loss of the version in use when it was published, or zero if that is unknown.
	Loss float64 `json:"loss,omitempty"`
}

// Provisional reports whether the model had so few rows that a later one may still replace it outright.
func (r *Reference) Provisional() bool { return r != nil && r.Rows < settledRows }

// outdated takes the rows that there are now, and the held-out loss of the version in use.
func (r *Reference) outdated(rows int64, loss classify.Marks) bool {
	changed := r != nil && r.Loss > 0 && loss.Mean() > changedLoss*max(r.Loss, leastLoss)+changedErrors*loss.StandardError()
	return changed || r.Provisional() && rows >= provisionalGrowth*r.Rows
}

// refer makes the present the reference. Unless the output was free to move, its rows stay as they were.
func (p *problem) refer(free bool) {
	now := &Reference{Rows: p.set.Rows()}
	if p.heldOut != nil {
		now.Loss = p.heldOut.Loss
	}
	if !free && p.reference != nil {
		now.Rows = p.reference.Rows
	}
	p.reference = now
}
