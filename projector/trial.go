package projector

import (
	"cmp"
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/classify"
)

const (
	// Folds of the sample are held out in turn until heldOutRows have been tested.
	heldOutRows = 1000
	// Beyond K − 1, Fisher's axes tell nothing. They are kept this short so that they do no harm,
	// or long enough for a refinement to find a use for them.
	idleAxis, seedAxis = 0.003, 0.3
	// A refinement evaluates its loss refineEvaluations times. In a trial on more than
	// fullTrialRows it gets fewer in proportion, down to leastEvaluations.
	refineEvaluations = 60
	fullTrialRows     = 2000
	leastEvaluations  = 24
)

// A recipe is one way for auto to reach its directions.
type recipe struct {
	name    string
	start   func(context.Context, *problem) (matrix, error)
	refined bool
}

// freshRecipes returns those that need no previous model. The first is Fisher's analysis.
func freshRecipes() []recipe {
	return []recipe{
		{"fisher", fisherAxes(idleAxis), false},
		{"moments", fitMoments, false},
		{"fisher-refined", fisherAxes(seedAxis), true},
		{"moments-refined", fitMoments, true},
	}
}

func fisherAxes(spare float64) func(context.Context, *problem) (matrix, error) {
	return func(ctx context.Context, p *problem) (matrix, error) {
		b, err := fitLDA(ctx, p)
		for i := len(p.labels) - 1; err == nil && i < b.Rows; i++ {
			floats.Scale(spare, row(b, i))
		}
		return b, err
	}
}

func (r recipe) follow(ctx context.Context, p *problem, rows sampledRows, evaluations int) (matrix, error) {
	b, err := r.start(ctx, p)
	if err != nil || !r.refined {
		return b, err
	}
	return p.refine(ctx, rows, b, evaluations)
}

// A trial fits without some rows of the sample, and grades the results on them.
type trial struct {
	*problem
	sample      sampledRows
	train, test []sampledRows // for each fold that is held out
	entrants    []entrant
	damper      *damper // if the entrants' directions have been through one
}

// An entrant is a recipe with its directions for each fold, and their grades.
type entrant struct {
	recipe
	directions []matrix
	grades     *classify.Grades
}

func (p *problem) holdTrial(ctx context.Context, sample sampledRows, recipes []recipe) (*trial, error) {
	t := &trial{problem: p, sample: sample}
	for _, r := range recipes {
		t.entrants = append(t.entrants, entrant{recipe: r})
	}
	for fold, tested := 0, 0; fold < folds && tested < heldOutRows; fold++ {
		train, test := sample.split(fold)
		if len(test.Class) == 0 {
			continue
		}
		t.train, t.test, tested = append(t.train, train), append(t.test, test), tested+len(test.Class)
		q, err := p.without(ctx, test)
		if err != nil {
			return nil, err
		}
		evaluations := min(max(refineEvaluations*fullTrialRows/len(train.Class), leastEvaluations), refineEvaluations)
		for i, e := range t.entrants {
			b, err := e.follow(ctx, q, train, evaluations)
			if err != nil {
				return nil, err
			}
			t.entrants[i].directions = append(e.directions, b)
		}
	}
	for i, e := range t.entrants {
		var err error
		if t.entrants[i].grades, err = t.grade(ctx, e.directions, e.directions); err != nil {
			return nil, err
		}
	}
	return t, t.damp(ctx)
}

// grade trains classifiers on one output and tests them on another. Both have directions for each fold.
func (t *trial) grade(ctx context.Context, trained, tested []matrix) (*classify.Grades, error) {
	grades := &classify.Grades{Priors: t.priors}
	for fold, train := range t.train {
		if err := grades.Add(ctx, train.project(trained[fold]), t.test[fold].project(tested[fold])); err != nil {
			return nil, err
		}
	}
	return grades, nil
}

// best returns the entrant with the least loss. A refinement has fewer rows and steps in a trial
// than afterwards, so it also wins a tie, provided that it is no worse than the first entrant.
func best(entrants []entrant) entrant {
	byLoss := func(a, b entrant) int { return cmp.Compare(a.loss(), b.loss()) }
	ranked := slices.SortedStableFunc(slices.Values(entrants), byLoss)
	for _, e := range ranked {
		behind := e.grades.Loss().Minus(ranked[0].grades.Loss())
		if e.refined && e.loss() < entrants[0].loss() && behind.Mean() <= behind.StandardError() {
			return e
		}
	}
	return ranked[0]
}

func (e entrant) loss() float64 { return e.grades.Loss().Mean() }

// report puts the grades of the model's directions into its diagnostics, beside their baselines.
func (t *trial) report(ctx context.Context, grades *classify.Grades) error {
	unreduced := &classify.Grades{Priors: t.priors}
	for fold, train := range t.train {
		if err := unreduced.Add(ctx, train.Rows, t.test[fold].Rows); err != nil {
			return err
		}
	}
	accuracy := func(g *classify.Grades) Accuracy { return Accuracy{g.Accuracy().Mean(), g.BalancedAccuracy().Mean()} }
	t.heldOut = &HeldOut{
		SampleRows: len(t.sample.Class), Rows: len(grades.Loss().Values),
		Loss: grades.Loss().Mean(), FisherLoss: t.entrants[0].loss(),
		Output: accuracy(grades), Unreduced: accuracy(unreduced),
	}
	t.heldOut.Majority.Plain, t.heldOut.Majority.Balanced = grades.Majority()
	return nil
}

// finish follows the chosen recipe on all the rows.
func (t *trial) finish(ctx context.Context, winner entrant) (matrix, error) {
	t.algorithm = winner.name
	if err := t.report(ctx, winner.grades); err != nil {
		return matrix{}, err
	}
	b, err := winner.follow(ctx, t.problem, t.sample, refineEvaluations)
	if err == nil && t.damper != nil {
		b = t.damper.apply(b)
	}
	return b, err
}

// inEveryFold returns directions that were not fitted in the trial.
func (t *trial) inEveryFold(b matrix) []matrix { return slices.Repeat([]matrix{b}, len(t.train)) }
