package projector

import (
	"context"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

const (
	// tether is the loss in ln H that a refit accepts to keep one direction of the previous model.
	tether = 0.3
	// maxLag is how far in ln H a tethered refit may trail a fresh fit, beyond the
	// lead that a fresh fit gets from noise. Without it a wide model creeps after
	// a change in steps too small to publish.
	maxLag = 0.03
)

// refitMoments takes the better of a fresh fit and a climb from the previous whitened directions,
// under a score that charges for leaving them. Only the latter may be reshaped to match them.
func refitMoments(ctx context.Context, p *problem, previous matrix) (b matrix, align alignment, err error) {
	fresh, err := climbFromStarts(ctx, p)
	if err != nil {
		return matrix{}, nil, err
	}
	anchor := orthonormal(previous)
	charge := func(shared float64) float64 { return tether * (float64(anchor.Rows) - shared) }
	held, err := climb(ctx, func(ctx context.Context, a matrix) (float64, matrix, error) {
		score, gradient, err := p.score(ctx, a)
		if err != nil {
			return 0, matrix{}, err
		}
		shared, slope, err := overlap(a, anchor)
		if err != nil {
			return 0, matrix{}, err
		}
		floats.AddScaled(gradient.Data, tether, slope.Data)
		return score - charge(shared), gradient, nil
	}, complete(stack(anchor, fresh.rows), p.dims))
	if err != nil {
		return matrix{}, nil, err
	}

	chargeFor := func(orthonormal matrix) float64 {
		cross := mul(orthonormal, anchor.T()).Data
		return charge(floats.Dot(cross, cross))
	}
	if lag := fresh.score - (held.score + chargeFor(held.rows)); lag > maxLag+p.crowding() {
		b, err = weighAxes(ctx, p, fresh.rows)
		return b, rotate, err
	}
	held.consider(fresh.score-chargeFor(fresh.rows), fresh.rows)
	b, err = weighAxes(ctx, p, held.rows)
	return b, reshape, err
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
