package projector

import (
	"context"
	"math"
	"slices"

	"github.com/klproj/klproj/internal/classify"
)

const (
	// A fall in the held-out loss counts once it is so many standard errors.
	significance = 2
	// leastLoss keeps classes that are all but perfectly apart from earning versions with tiny gains.
	leastLoss = 0.05
	// Once the reference is outdated, harm to frozen classifiers only breaks ties.
	outdatedHarm = 0.05
)

// refitOnSample is auto's refit when there are rows to judge by. A new version must lower the
// held-out loss of classifiers that are trained on it, and by more than it raises that of
// classifiers that were trained on the previous output, unless the [Reference] is outdated.
func refitOnSample(ctx context.Context, p *problem, sample sampledRows, previous matrix, minGain float64) (b matrix, earned bool, err error) {
	recipes := freshRecipes()
	fresh := len(recipes)
	if start, ok := p.unitLength(previous); ok && previous.Rows == p.dims {
		recipes = append(recipes, recipe{"previous-refined", func(context.Context, *problem) (matrix, error) { return start, nil }, true})
	}
	t, err := p.holdTrial(ctx, sample, recipes)
	if err != nil {
		return matrix{}, false, err
	}
	old := t.inEveryFold(previous)
	incumbent, err := t.grade(ctx, old, old)
	if err != nil {
		return matrix{}, false, err
	}

	free, harmWeight := p.reference.outdated(p.set.Rows(), incumbent.Loss()), 1.0
	if free {
		harmWeight = outdatedHarm
	}

	var chosen challenger
	mostWorth := math.Inf(-1)
	for _, e := range append([]entrant{best(t.entrants[:fresh])}, t.entrants[fresh:]...) {
		if minGain > 0 && !improves(e.grades, incumbent, minGain) {
			continue
		}
		for _, align := range []alignment{reshape, rotate} {
			c, err := t.challenge(ctx, e, align, old, incumbent)
			if err != nil {
				return matrix{}, false, err
			}
			worth := c.gain - harmWeight*c.harm
			if worth > mostWorth && (minGain == 0 || worth > 0 && improves(c.grades, incumbent, minGain)) {
				chosen, mostWorth = c, worth
			}
		}
	}
	if chosen.grades == nil {
		if err = t.report(ctx, incumbent); free || p.reference == nil || p.reference.Loss == 0 {
			p.refer(free && p.set.Rows() >= settledRows)
		}
		return matrix{}, false, err
	}
	if b, err = t.finish(ctx, chosen.entrant); err != nil {
		return matrix{}, false, err
	}
	p.refer(free)
	if b, err = chosen.align(pad(b, previous.Rows), previous, p.total()); err != nil {
		return matrix{}, false, err
	}
	// On all the rows, a recipe can reach another optimum than the one that was tried.
	harm, err := t.harm(ctx, t.inEveryFold(b), old, incumbent)
	if err == nil && harmWeight*harm > max(chosen.gain, harmWeight*chosen.harm) {
		b = chosen.directions[0]
	}
	return b, true, err
}

func improves(grades, incumbent *classify.Grades, minGain float64) bool {
	gain := incumbent.Loss().Minus(grades.Loss())
	return gain.Mean() > max(minGain*max(incumbent.Loss().Mean(), leastLoss), significance*gain.StandardError())
}

// A challenger is an entrant that has been aligned with the previous model.
type challenger struct {
	entrant
	align alignment
	// gain is the fall in the loss of retrained classifiers, and harm is the rise in that of frozen ones.
	gain, harm float64
}

func (t *trial) challenge(ctx context.Context, e entrant, align alignment, old []matrix, incumbent *classify.Grades) (c challenger, err error) {
	c.entrant, c.align = e, align
	c.directions = slices.Clone(e.directions)
	for fold, b := range c.directions {
		if c.directions[fold], err = align(pad(b, old[fold].Rows), old[fold], t.total()); err != nil {
			return c, err
		}
	}
	if c.grades, err = t.grade(ctx, c.directions, c.directions); err != nil {
		return c, err
	}
	c.gain = incumbent.Loss().Minus(c.grades.Loss()).Mean()
	c.harm, err = t.harm(ctx, c.directions, old, incumbent)
	return c, err
}

func (t *trial) harm(ctx context.Context, directions, old []matrix, incumbent *classify.Grades) (float64, error) {
	frozen, err := t.grade(ctx, old, directions)
	if err != nil {
		return 0, err
	}
	return frozen.Loss().Minus(incumbent.Loss()).Mean(), nil
}
