package projector

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// shiftPerGain says when the previous axes have gone stale. No divergence changes
// when features change their scale, or classes move within the space that is
// kept, but the output does. So a refit is also published if it differs from the
// previous output by a share of the variance of shiftPerGain times the least gain.
const shiftPerGain = 5

// A change of units is assumed when the output's variance in every class has changed by this factor.
const rescaledVariance = 16

// refit sets m's version, center and matrix so that its output is as near as it
// can be to the previous model's.
func refit(ctx context.Context, p *problem, method method, m *Model, o Options) error {
	previous := p.fromInput(fromRows(o.Previous.Matrix))
	if !finite(previous.Data) {
		return errors.New("the previous model's matrix overflows on this data")
	}
	renew, minGain := method.refit, o.MinGain
	if method.name != o.Previous.Method || rescaled(o.Previous.Classes, p.classesAfter(o.Previous)) {
		renew, minGain = nil, 0
	} else {
		p.reference = o.Previous.Diagnostics.Reference
	}
	if renew == nil {
		renew = method.fitAndRotate
	}
	b, earned, err := renew(ctx, p, previous, minGain)
	if err != nil {
		return err
	}
	if !earned {
		m.Version, m.Center, m.Matrix = o.Previous.Version, slices.Clone(o.Previous.Center), toRows(fromRows(o.Previous.Matrix))
		p.algorithm = o.Previous.Diagnostics.Algorithm
		return nil
	}
	m.Version, m.Matrix = o.Previous.Version+1, toRows(p.toInput(b))
	m.Center, err = p.centerFor(b, o.Previous.output(p.mean))
	return err
}

// rescaled reports whether a model's output has grown or shrunk a great deal in all the classes
// that it knew. No classifier that is retrained would notice, but a fresh fit restores the scale.
func rescaled(then, now []Class) bool {
	variance := func(c Class) (sum float64) {
		for i, r := range c.Covariance {
			sum += r[i]
		}
		return sum
	}
	before := map[string]float64{}
	for _, c := range then {
		before[c.Label] = variance(c)
	}
	var ratios []float64
	for _, c := range now {
		if before[c.Label] > 0 && variance(c) > 0 {
			ratios = append(ratios, variance(c)/before[c.Label])
		}
	}
	return len(ratios) > 1 && (floats.Min(ratios) > rescaledVariance || floats.Max(ratios) < 1.0/rescaledVariance)
}

func (m method) fitAndRotate(ctx context.Context, p *problem, previous matrix, minGain float64) (b matrix, earned bool, err error) {
	if b, err = m.fit(ctx, p); err != nil {
		return matrix{}, false, err
	}
	return p.judgeByDivergence(ctx, b, previous, rotate, minGain)
}

// judgeByDivergence aligns b with the previous directions, and says from the moments alone whether it earns a new version.
func (p *problem) judgeByDivergence(ctx context.Context, b, previous matrix, align alignment, minGain float64) (aligned matrix, earned bool, err error) {
	total := p.total()
	if b, err = align(pad(b, previous.Rows), previous, total); err != nil || minGain == 0 {
		return b, true, err
	}
	gain, err := p.gain(ctx, b, previous)
	// With nearly as many features as rows, any new rows show a gain that is only noise.
	bar := minGain + min(p.crowding()*p.crowding(), 1)
	return b, !(gain < bar && shift(b, previous, total) < shiftPerGain*bar), err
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
