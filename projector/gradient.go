package projector

import (
	"context"
	"math"
)

const (
	adamSteps = 400
	// adamReach is about how far the first steps move a row of length 1.
	adamReach = 0.1
	// The decay rates of Adam's two moving averages, and its guard against dividing by zero.
	// With the usual 0.999, the steep first steps would slow all of so short a run.
	adamBeta1, adamBeta2, adamEpsilon = 0.9, 0.9, 1e-12
)

// fitGradient climbs the projected KL with Adam, from the user's start or from
// both of the paper's algorithms.
func fitGradient(ctx context.Context, p *problem) (matrix, error) {
	starts := []matrix{p.start}
	if p.start.Rows == 0 {
		s, err := newSpectrum(ctx, p, len(p.varying))
		if err != nil {
			return matrix{}, err
		}
		starts = []matrix{s.largeMu(p.one), s.smallMu(p.one)}
	}
	best := noPeak()
	for _, start := range starts {
		if err := adam(ctx, p.score, complete(start, p.dims), &best); err != nil {
			return matrix{}, err
		}
	}
	return p.orthonormalInInput(p.toScaled(complete(best.rows, p.dims))), nil
}

// adam moves a uphill with no constraint, and shows best every point on the
// way, the start included. Its step falls to zero along half a cosine.
func adam(ctx context.Context, f landscape, a matrix, best *peak) error {
	mean, power := make([]float64, len(a.Data)), make([]float64, len(a.Data))
	for step := 1.0; step <= adamSteps; step++ {
		score, gradient, err := f(ctx, a)
		if err != nil {
			if step == 1 {
				return err
			}
			return ctx.Err() // the rows have become dependent, and the best point stands
		}
		best.consider(score, a)
		rate := adamReach / math.Sqrt(float64(a.Cols)) * (1 + math.Cos(math.Pi*step/adamSteps)) / 2
		meanBias, powerBias := 1-math.Pow(adamBeta1, step), 1-math.Pow(adamBeta2, step)
		for i, g := range gradient.Data {
			mean[i] = adamBeta1*mean[i] + (1-adamBeta1)*g
			power[i] = adamBeta2*power[i] + (1-adamBeta2)*g*g
			a.Data[i] += rate * mean[i] / meanBias / (math.Sqrt(power[i]/powerBias) + adamEpsilon)
		}
	}
	return nil
}
