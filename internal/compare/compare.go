// Package compare cross-validates fitting methods at several widths on a user's rows, recommends
// one, and writes the result as text or as an HTML report.
package compare

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/klproj/klproj/internal/classify"
	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

// Options say what to compare.
type Options struct {
	Methods []string
	Widths  []int          // ascending, each below the number of features
	Learn   online.Options // its Fit is for every fit, but for the method and the width
	Workers int            // fits at once
	// TimeLimit, unless it is zero, bounds the work. Once it has passed, the first fold takes on no
	// further width, and another fold starts only if it should end in time.
	TimeLimit time.Duration
	// Progress, if not nil, is told of each finished fit, from any goroutine.
	Progress func(done, total int)
}

// Result is a finished comparison.
type Result struct {
	Folds  int   // that were run
	Widths []int // likewise
	Curves []Curve
	// Best has the highest balanced accuracy. Choice is the narrowest trial that ties with it.
	Best, Choice *Trial
	// Unreduced is the accuracy on all the features, and Majority that of always naming the commonest class.
	Unreduced, Majority projector.Accuracy

	data      *table.Labelled
	rows      []holdout.Row
	priors    []float64 // of data.Labels
	unreduced classify.Grades
	options   Options
	start     time.Time
}

// Curve holds the trials of one method, one for each width.
type Curve struct {
	Method string
	Trials []*Trial
}

// Trial is one method at one width, over the folds.
type Trial struct {
	Method string
	Width  int
	Kept   float64 // the share of divergence, on the first fold's training rows
	Err    error   // why the method gave no model

	first  projector.Diagnostics // of the first fold's model
	grades classify.Grades
	marks  classify.Marks // for balanced accuracy
}

// Plain returns the share of held-out rows that the best classifier gets right.
func (t *Trial) Plain() float64 { return t.grades.Accuracy().Mean() }

// Balanced is the same when every class counts as much as any other.
func (t *Trial) Balanced() float64 { return t.marks.Mean() }

// Run compares the methods. One that refuses the data is part of the result, unless all do.
func Run(ctx context.Context, data *table.Labelled, o Options) (*Result, error) {
	r := &Result{data: data, rows: holdout.Split(data), options: o, start: time.Now()}
	r.priors = make([]float64, len(data.Labels))
	for _, row := range r.rows {
		k, _ := slices.BinarySearch(data.Labels, row.Label)
		r.priors[k] += 1 / float64(len(r.rows))
	}
	r.unreduced.Priors = r.priors
	trials, err := r.runFold(ctx, r.newTrials())
	if err != nil {
		return nil, err
	}
	r.arrange(trials)
	for {
		if trials = slices.DeleteFunc(trials, func(t *Trial) bool { return t.Err != nil }); len(trials) == 0 {
			return nil, r.failure()
		}
		if taken := time.Since(r.start); r.Folds == holdout.Folds || r.overLimit(taken+taken/time.Duration(r.Folds)) {
			r.Unreduced = projector.Accuracy{Plain: r.unreduced.Accuracy().Mean(), Balanced: r.unreduced.BalancedAccuracy().Mean()}
			r.Majority.Plain, r.Majority.Balanced = r.unreduced.Majority()
			r.Best, r.Choice = choose(trials, r.Majority.Balanced)
			return r, nil
		}
		if _, err := r.runFold(ctx, trials); err != nil {
			return nil, err
		}
	}
}

// newTrials orders the widths from coarse to fine, as in 8, 4, 2, 6, 10, 1, 3, so that those done
// when time runs out still span the range.
func (r *Result) newTrials() []*Trial {
	widths := slices.SortedStableFunc(slices.Values(r.options.Widths), func(a, b int) int {
		return bits.TrailingZeros(uint(b)) - bits.TrailingZeros(uint(a))
	})
	var trials []*Trial
	for _, width := range widths {
		for _, method := range r.options.Methods {
			trials = append(trials, &Trial{Method: method, Width: width, grades: classify.Grades{Priors: r.priors}})
		}
	}
	return trials
}

// arrange sorts the trials into curves.
func (r *Result) arrange(trials []*Trial) {
	for _, method := range r.options.Methods {
		curve := Curve{method, slices.DeleteFunc(slices.Clone(trials), func(t *Trial) bool { return t.Method != method })}
		slices.SortFunc(curve.Trials, func(a, b *Trial) int { return a.Width - b.Width })
		r.Curves = append(r.Curves, curve)
	}
	for _, t := range r.Curves[0].Trials {
		r.Widths = append(r.Widths, t.Width)
	}
}

func (r *Result) overLimit(d time.Duration) bool {
	return r.options.TimeLimit > 0 && d > r.options.TimeLimit
}

// runFold runs the next fold, and returns the trials that it had time for.
func (r *Result) runFold(ctx context.Context, trials []*Trial) ([]*Trial, error) {
	f, err := r.newFold(r.Folds)
	if err != nil {
		return nil, err
	}
	var done atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(max(r.options.Workers, 1))
	if len(f.train.Class) > 0 {
		group.Go(func() error { return f.gradeUnreduced(ctx, &r.unreduced) })
	}
	started := 0
	for i, t := range trials {
		if r.Folds == 0 && i > 0 && t.Width != trials[i-1].Width && r.overLimit(time.Since(r.start)) {
			break
		}
		started++
		group.Go(func() error {
			err := r.try(ctx, t, f)
			if r.options.Progress != nil {
				r.options.Progress(r.Folds*len(trials)+int(done.Add(1)), holdout.Folds*len(trials))
			}
			return err
		})
	}
	err = group.Wait()
	r.Folds++
	return trials[:started], err
}

// try fits and tests one model. A fit that fails is the trial's error, not the comparison's.
func (r *Result) try(ctx context.Context, t *Trial, f fold) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	model, err := f.learner.FitWith(ctx, r.fitOptions(t.Method, t.Width))
	if err != nil {
		t.Err = err
		return ctx.Err()
	}
	if t.Err = f.grade(ctx, &t.grades, model); t.Err != nil {
		return ctx.Err()
	}
	if t.marks = t.grades.BalancedAccuracy(); r.Folds == 0 {
		// A model's own figure depends on its method; this one is a common yardstick.
		t.Kept, err = model.Kept(ctx, f.set)
		t.first = model.Diagnostics
	}
	return err
}

func (r *Result) fitOptions(method string, width int) projector.Options {
	o := r.options.Learn.Fit
	o.Method, o.Dims = method, width
	return o
}

// failure explains a comparison in which no trial gave a model.
func (r *Result) failure() error {
	err := r.Curves[0].Trials[0].Err
	if errors.Is(err, projector.ErrTooFewRows) {
		return fmt.Errorf("with a fifth of the %d usable rows held out: %w", len(r.rows), err)
	}
	return err
}

// Fitted returns the curves of the methods that gave a model at some width.
func (r *Result) Fitted() []Curve {
	return slices.DeleteFunc(slices.Clone(r.Curves), func(c Curve) bool {
		return !slices.ContainsFunc(c.Trials, func(t *Trial) bool { return t.Err == nil })
	})
}
