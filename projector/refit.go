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
// previous output by a share of the variance of shiftPerGain times the least gain.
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
	if b, err = align(pad(b, o.Dims), previous, total, p.slack); err != nil {
		return err
	}
	if method.name == o.Previous.Method && o.MinGain > 0 {
		gain, err := p.gain(ctx, b, previous)
		if err != nil {
			return err
		}
		// With nearly as many features as rows, any new rows show a gain that is only noise.
		bar := o.MinGain + min(p.crowding()*p.crowding(), 1)
		if gain < bar && shift(b, previous, total) < shiftPerGain*bar {
			m.Version, m.Center, m.Matrix = o.Previous.Version, slices.Clone(o.Previous.Center), toRows(fromRows(o.Previous.Matrix))
			p.algorithm = o.Previous.Diagnostics.Algorithm
			return nil
		}
	}
	m.Version, m.Matrix = o.Previous.Version+1, toRows(p.toInput(b))
	m.Center, err = p.centerFor(b, o.Previous.output(p.mean))
	return err
}

// align brings b's output near to that of previous, in mean square over rows of
// the total covariance. It turns the output, and stretches or shortens it by
// a factor of at most 1 + slack in any direction. Neither changes a divergence.
func align(b, previous, total matrix, slack float64) (matrix, error) {
	cross := mul(previous, total, b.T())
	if slack > 0 {
		inverse := zeros(b.Rows, b.Rows)
		if _, ok := invert(inverse, mul(b, total, b.T())); ok {
			return mapWithin(b, mul(cross, inverse), 1+slack) // the least-squares map
		}
	}
	return mapWithin(b, cross, 1)
}

// mapWithin returns t·b, after clamping t's singular values between 1/limit and limit.
// With a limit of 1, that is the rotation or reflection nearest to t.
func mapWithin(b, t matrix, limit float64) (matrix, error) {
	var svd mat.SVD
	if !finite(t.Data) || !svd.Factorize(dense(t), mat.SVDFull) {
		return matrix{}, errors.New("the refit could not be aligned with the previous model")
	}
	var u, v mat.Dense
	svd.UTo(&u)
	svd.VTo(&v)
	values := svd.Values(nil)
	for i, value := range values {
		values[i] = min(max(value, 1/limit), limit)
	}
	return mul(scaleColumns(kernel.View(&u), values), kernel.View(&v).T(), b), nil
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
