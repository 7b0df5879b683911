package online

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

// A Learner turns labelled rows into models. It is safe for concurrent use, and a fit does not
// keep rows from being added.
type Learner struct {
	options  Options
	features []string

	mu      sync.Mutex
	set     *stats.Set
	classes map[string]*class
	clock   clock
	screen  screen
	// unscreened is set if the moments hold rows that no screen could have kept out.
	unscreened bool

	// Memory for one batch.
	slots  []*class // for each label
	passed []int32  // each row's label, or −1 if it does not go straight into the moments

	refitting sync.Mutex
	schedule  Schedule
	model     *projector.Model
}

// New returns a learner of rows with these features, which must be distinct.
func New(features []string, o Options) (*Learner, error) {
	set, err := stats.New(features)
	if err != nil {
		return nil, err
	}
	return newLearner(set, o)
}

func newLearner(set *stats.Set, o Options) (*Learner, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	features := set.Features()
	set.LimitClasses(0)
	set.KeepSample(o.SampleLimit(len(features)), uint64(o.Shard))
	return &Learner{
		options: o, features: features, set: set, classes: map[string]*class{}, screen: newScreen(len(features)),
		schedule: Schedule{Every: o.RefitEvery}, model: o.Fit.Previous,
	}, nil
}

// Resume returns a learner that goes on from statistics that were gathered some other way, and
// have faded up to the given time, which may be zero. It takes the set over.
func Resume(set *stats.Set, at time.Time, o Options) (*Learner, error) {
	l, err := newLearner(set, o)
	if err != nil {
		return nil, err
	}
	for _, label := range set.Labels() {
		l.classes[label] = &class{label: label, weight: set.Weight(label)}
	}
	l.unscreened = set.Rows() > 0
	l.clock = clock{now: max(at.UnixMilli(), 0), onTime: min(set.Rows(), mostOnTime)}
	return l, nil
}

// Features returns the names of the features, in the order of a row.
func (l *Learner) Features() []string { return slices.Clone(l.features) }

// Rows returns the number of rows learned or skipped as wild. A model fitted now has as many in
// its Rows and its diagnostics' SkippedRows together.
func (l *Learner) Rows() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	rows := l.set.Rows() + l.screen.discarded.skipped
	for _, row := range l.screen.held {
		if !row.learned {
			rows++
		}
	}
	return rows
}

// Statistics returns a copy of the moments and the sample, with the held rows that look honest.
// Any number of goroutines may fit from it.
func (l *Learner) Statistics() *stats.Set {
	set, _ := l.snapshot()
	return set
}

// snapshot returns the statistics, and the rows that are wild as things stand.
func (l *Learner) snapshot() (*stats.Set, wildRows) {
	l.mu.Lock()
	defer l.mu.Unlock()
	set, wild := l.set.Clone(), l.screen.discarded.clone()
	for i, v := range l.screen.review(l.classes) {
		row := l.screen.held[i]
		if skipped := l.conclude(*row, v, set, &wild); skipped {
			wild.held = append(wild.held, row.values)
		}
	}
	for label := range l.classes {
		set.Weight(label) // takes in the rows just added, so that readers write nothing
	}
	return set, wild
}

// Fit fits a model to all that has been learned. If previous is not nil the result is a refit of
// it, as [projector.Fit] describes.
func (l *Learner) Fit(ctx context.Context, previous *projector.Model) (*projector.Model, error) {
	o := l.options.Fit
	o.Previous = previous
	return l.FitWith(ctx, o)
}

// FitWith is [Learner.Fit] with other options than the learner's own, such as another method or width.
func (l *Learner) FitWith(ctx context.Context, o projector.Options) (*projector.Model, error) {
	set, wild := l.snapshot()
	o.Outliers = wild.held
	m, err := projector.Fit(ctx, set, o)
	if err != nil {
		return nil, err
	}
	d := &m.Diagnostics
	d.WildRows, d.SkippedRows, d.WildValues = wild.rows, wild.skipped, wild.values(l.features)
	d.PoisonedFeatures = l.Poisoned()
	return m, nil
}

// fade multiplies the weight of all that was learned.
func (l *Learner) fade(factor float64) {
	if factor == 1 {
		return
	}
	_ = l.set.Fade(factor) // the clock gives only factors from 0 to 1
	for _, c := range l.classes {
		c.weight *= factor
	}
	l.screen.fade(factor)
}
