package projector

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
)

const (
	// An axis with usefulAxis of the first one's sensitivity has unit variance
	// within the classes. Below that its variance falls in proportion, down to
	// leastAxisVariance.
	usefulAxis        = 0.25
	leastAxisVariance = 0.01
)

// fitAuto lets held-out rows choose a recipe. Without a sample it has only the moments to go by.
func fitAuto(ctx context.Context, p *problem) (matrix, error) {
	sample, ok := p.takeSample()
	if !ok {
		if len(p.set.Sample(p.labels[0])) > 0 {
			p.refer(true)
		}
		return fitMoments(ctx, p)
	}
	t, err := p.holdTrial(ctx, sample, freshRecipes())
	if err != nil {
		return matrix{}, err
	}
	b, err := t.finish(ctx, best(t.entrants))
	p.refer(true)
	return b, err
}

func refitAuto(ctx context.Context, p *problem, previous matrix, minGain float64) (b matrix, earned bool, err error) {
	if sample, ok := p.takeSample(); ok {
		return refitOnSample(ctx, p, sample, previous, minGain)
	}
	b, align, err := refitMoments(ctx, p, p.toWhitened(previous))
	if err != nil {
		return matrix{}, false, err
	}
	return p.judgeByDivergence(ctx, b, previous, align, minGain)
}

// fitMoments maximizes the harmonic mean of the divergences over all pairs of classes.
func fitMoments(ctx context.Context, p *problem) (matrix, error) {
	if p.fromMoments.Rows > 0 { // two recipes start here
		return p.fromMoments, nil
	}
	best, err := climbFromStarts(ctx, p)
	if err != nil {
		return matrix{}, err
	}
	p.fromMoments, err = weighAxes(ctx, p, best.rows)
	return p.fromMoments, err
}

func climbFromStarts(ctx context.Context, p *problem) (peak, error) {
	start, err := meansThenCovariances(ctx, p)
	if err != nil {
		return peak{}, err
	}
	starts := []matrix{start}
	if p.classes.count() == 2 {
		s, err := newSpectrum(ctx, p, max(4*p.dims, 64))
		if err != nil {
			return peak{}, err
		}
		for one := range 2 {
			starts = append(starts, s.largeMu(one), complete(s.smallMu(one), p.dims))
		}
	}
	best := noPeak()
	for _, start := range starts {
		top, err := climb(ctx, p.score, start)
		if err != nil {
			return peak{}, err
		}
		best.consider(top.score, top.rows)
	}
	return best, nil
}

// meansThenCovariances returns Fisher's directions, followed by those in which
// the covariances differ most: the leading eigenvectors of Σ pₖ(Σₖ − I)².
func meansThenCovariances(ctx context.Context, p *problem) (matrix, error) {
	fisher, err := discriminants(ctx, p, p.importance)
	if err != nil || fisher.Rows == p.dims {
		return fisher, err
	}
	excess := func(x matrix, k int) matrix {
		y := p.times(x, p.classes.covariance(k))
		floats.Sub(y.Data, x.Data)
		return y
	}
	_, rest, err := leading(ctx, func(x matrix) matrix {
		x, sum := without(x, fisher), zeros(x.Rows, x.Cols)
		for k := 0; k < len(p.importance) && ctx.Err() == nil; k++ {
			floats.AddScaled(sum.Data, p.importance[k], excess(excess(x, k), k).Data)
		}
		return without(sum, fisher)
	}, len(p.varying), p.dims-fisher.Rows, roughly)
	if err != nil {
		return matrix{}, err
	}
	return complete(stack(fisher, rest), p.dims), nil
}

// weighAxes chooses the output's axes within the space of a's orthonormal rows,
// and returns them in the scaled space. No divergence depends on this choice, but
// nearest neighbours and penalized models do.
//
// Noise of covariance N added to the output lowers ln H by tr(F·N). The axes are
// the eigenvectors of this sensitivity F, the most useful first, and the less
// useful are made shorter.
func weighAxes(ctx context.Context, p *problem, a matrix) (matrix, error) {
	b := p.toScaled(a)
	projected, _ := p.classes.project(b)
	_, slope, err := p.objective.slopes(ctx, projected)
	if err != nil {
		return matrix{}, err
	}
	sensitivity := zeros(a.Rows, a.Rows)
	for k := range slope.count() {
		floats.Sub(sensitivity.Data, slope.covariance(k).Data)
	}
	values, axes, err := eigen(symmetrize(sensitivity))
	if err != nil {
		return matrix{}, err
	}
	if values[0] > 0 {
		for i, value := range values {
			variance := min(max(value/values[0]/usefulAxis, leastAxisVariance), 1)
			floats.Scale(math.Sqrt(variance), row(axes, i))
		}
	}
	return mul(axes, b), nil
}
