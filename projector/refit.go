package projector

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/kernel"
)

// shiftPerGain says when the previous axes have gone stale. No divergence changes
// when features change their scale, or classes move within the space that is
// kept, but the output does. So a refit is also published if it differs from the
// previous output by shiftPerGain·MinGain of the variance.
const shiftPerGain = 5

// refit sets m's version, center and matrix so that its output is as near as it
// can be to the previous model's.
func refit(ctx context.Context, p *problem, method method, m *Model, o Options) error {
	previous := p.fromInput(fromRows(o.Previous.Matrix))
	if !finite(previous.Data) {
		return errors.New("the previous model's matrix overflows on this data")
	}
	var b matrix
	var err error
	if method.refit != nil && method.name == o.Previous.Method {
		b, err = method.refit(ctx, p, p.toWhitened(previous))
	} else {
		b, err = method.fit(ctx, p)
	}
	if err != nil {
		return err
	}
	total := p.total()
	if b, err = align(pad(b, o.Dims), previous, total); err != nil {
		return err
	}
	if method.name == o.Previous.Method && o.MinGain > 0 && shift(b, previous, total) < shiftPerGain*o.MinGain {
		gain, err := p.gain(ctx, b, previous)
		if err != nil {
			return err
		}
		if gain < o.MinGain {
			m.Version, m.Center, m.Matrix = o.Previous.Version, slices.Clone(o.Previous.Center), toRows(fromRows(o.Previous.Matrix))
			p.algorithm = o.Previous.Diagnostics.Algorithm
			return nil
		}
	}
	m.Version, m.Matrix = o.Previous.Version+1, toRows(p.toInput(b))
	m.Center, err = p.centerFor(b, o.Previous.output(p.mean))
	return err
}

// align turns b's output onto that of previous by the rotation or reflection
// that leaves the least mean squared difference over rows of the total covariance.
func align(b, previous, total matrix) (matrix, error) {
	cross := mul(previous, total, b.T())
	var svd mat.SVD
	if !finite(cross.Data) || !svd.Factorize(dense(cross), mat.SVDFull) {
		return matrix{}, errors.New("the refit could not be aligned with the previous model")
	}
	var u, v mat.Dense
	svd.UTo(&u)
	svd.VTo(&v)
	return mul(kernel.View(&u), kernel.View(&v).T(), b), nil
}

// shift is the variance of the difference of two outputs, as a share of the smaller one's variance.
func shift(b, previous, total matrix) float64 {
	variance := func(b matrix) float64 { return floats.Dot(mul(b, total).Data, b.Data) }
	difference := clone(b)
	floats.Sub(difference.Data, previous.Data)
	return variance(difference) / min(variance(b), variance(previous))
}

// gain is the rise in ln H from one set of scaled directions to another.
func (p *problem) gain(ctx context.Context, b, previous matrix) (float64, error) {
	var logs [2]float64
	for i, directions := range []matrix{previous, b} {
		kept, err := p.pairsAfter(ctx, directions)
		if err != nil {
			return 0, err
		}
		dMu, dSigma, _ := p.objective.mean(kept)
		logs[i] = math.Log(dMu + dSigma + negligible)
	}
	return logs[1] - logs[0], nil
}

// centerFor returns the center, nearest to the overall mean in the scaled space,
// with which b sends that mean to target.
func (p *problem) centerFor(b matrix, target []float64) ([]float64, error) {
	var svd mat.SVD
	if !finite(b.Data) || !svd.Factorize(dense(b), mat.SVDThin) {
		return nil, errors.New("the refit could not be centred on the previous model")
	}
	center := slices.Clone(p.mean)
	if rank := svd.Rank(dependent); rank > 0 {
		var move mat.VecDense
		svd.SolveVecTo(&move, mat.NewVecDense(len(target), target), rank)
		for i, feature := range p.varying {
			center[feature] -= move.AtVec(i) * p.scale[i]
		}
	}
	return center, nil
}

// output projects one point in float64.
func (m *Model) output(x []float64) []float64 {
	offset := floats.SubTo(make([]float64, len(x)), x, m.Center)
	y := make([]float64, len(m.Matrix))
	for i, direction := range m.Matrix {
		y[i] = floats.Dot(direction, offset)
	}
	return y
}
