package projector

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

const (
	// An axis is scaled by its share of the sensitivity, to this power, and by no less than leastAxisScale.
	axisPower      = 0.25
	leastAxisScale = 0.1
)

// fitAuto maximizes the harmonic mean of the divergences over all pairs of classes.
func fitAuto(ctx context.Context, p *problem) (matrix, error) {
	best, err := climbFromStarts(ctx, p)
	if err != nil {
		return matrix{}, err
	}
	return weighAxes(ctx, p, best.rows)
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
			floats.Scale(max(math.Pow(max(value/values[0], 0), axisPower), leastAxisScale), row(axes, i))
		}
	}
	return mul(axes, b), nil
}

// tether is the loss in ln H that a refit accepts to keep one direction of the previous model.
const tether = 0.3

// refitAuto takes the better of a fresh fit and a climb from the previous
// directions, under a score that charges for leaving them.
func refitAuto(ctx context.Context, p *problem, previous matrix) (matrix, error) {
	anchor := orthonormal(previous)
	tethered := func(ctx context.Context, a matrix) (float64, matrix, error) {
		score, gradient, err := p.score(ctx, a)
		if err != nil {
			return 0, matrix{}, err
		}
		shared, slope, err := overlap(a, anchor)
		if err != nil {
			return 0, matrix{}, err
		}
		floats.AddScaled(gradient.Data, tether, slope.Data)
		return score - tether*(float64(anchor.Rows)-shared), gradient, nil
	}
	fresh, err := climbFromStarts(ctx, p)
	if err != nil {
		return matrix{}, err
	}
	best, err := climb(ctx, tethered, complete(stack(anchor, fresh.rows), p.dims))
	if err != nil {
		return matrix{}, err
	}
	score, _, err := tethered(ctx, fresh.rows)
	if err != nil {
		return matrix{}, err
	}
	best.consider(score, fresh.rows)
	return weighAxes(ctx, p, best.rows)
}

// overlap returns how many of the anchor's orthonormal rows lie in the space of
// a's rows, tr((aaᵀ)⁻¹·a·anchorᵀ·anchor·aᵀ), and its gradient in a.
func overlap(a, anchor matrix) (float64, matrix, error) {
	inverse := zeros(a.Rows, a.Rows)
	if _, ok := invert(inverse, mul(a, a.T())); !ok {
		return 0, matrix{}, errSingular
	}
	cross := mul(a, anchor.T())
	solved := mul(inverse, cross)
	gradient := zeros(a.Rows, a.Cols)
	kernel.MulAdd(gradient, 2, solved, anchor)
	kernel.MulAdd(gradient, -2, mul(solved, solved.T()), a)
	return floats.Dot(cross.Data, solved.Data), gradient, nil
}
