package online

import (
	"context"
	"errors"
	"time"

	"github.com/klproj/klproj/projector"
)

// A model of enoughRows gains too little from twice as many to be refitted early.
const enoughRows = 1 << 15

// A Schedule says when to refit: once a period, and sooner whenever the first rows have doubled.
type Schedule struct {
	Every time.Duration
	// Last is the time of the last refit, and Rows is what the learner had then.
	Last time.Time
	Rows int64
}

// PeriodOver reports whether a whole period has passed since the last refit.
func (s Schedule) PeriodOver(now time.Time) bool { return now.Sub(s.Last) >= s.Every }

// Due reports whether a learner that now has so many rows should be refitted.
func (s Schedule) Due(now time.Time, rows int64) bool {
	return s.PeriodOver(now) || rows > 0 && s.Rows < enoughRows && rows >= 2*s.Rows
}

// Refit returns the model to use, after fitting one if there are new rows and the [Schedule] says
// so. The model is nil until two classes have enough rows. If a fit fails, Refit returns the last
// model with the error. A model must not be changed.
func (l *Learner) Refit(ctx context.Context, now time.Time) (*projector.Model, error) {
	l.refitting.Lock()
	defer l.refitting.Unlock()
	rows := l.Rows()
	if rows == l.schedule.Rows || !l.schedule.Due(now, rows) {
		return l.model, nil
	}
	model, err := l.Fit(ctx, l.model)
	if ctx.Err() != nil {
		return l.model, ctx.Err()
	}
	l.schedule.Last, l.schedule.Rows = now, rows
	switch {
	case err == nil:
		l.model = model
	case l.model != nil || !errors.Is(err, projector.ErrTooFewRows):
		return l.model, err
	}
	return l.model, nil
}
