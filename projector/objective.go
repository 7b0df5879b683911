package projector

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

const (
	// softening, in nats, is added to each divergence inside the harmonic mean.
	// Without it, one pair of classes that nothing can separate takes every dimension.
	softening = 2.0
	// negligible is a divergence too small to tell from rounding error.
	negligible = 1e-9
)

// An objective is H, the mean of the pairs' divergences given by
//
//	1/(H + softening) = Σ wᵢⱼ/(KL(i‖j) + softening)
//
// for weights that add up to 1. Close pairs decide it, so pairs that are already
// far apart attract no more dimensions. With all the weight on one pair it is
// that pair's KL, the objective of the paper.
type objective struct {
	weights matrix // wᵢⱼ in row j and column i, as in pairs
}

// allPairs weights each ordered pair by the product of its classes' importance.
func allPairs(importance []float64) objective {
	w := mul(rowVector(importance).T(), rowVector(importance))
	for k := range importance {
		row(w, k)[k] = 0
	}
	floats.Scale(1/floats.Sum(w.Data), w.Data)
	return objective{w}
}

// onePair is KL(class one‖the other) of two classes.
func onePair(one int) objective {
	w := zeros(2, 2)
	row(w, 1-one)[one] = 1
	return objective{w}
}

// mean returns the two parts of H, and Σ wᵢⱼ/(KL(i‖j) + softening). H is written
// as a weighted average of the divergences, which neither cancels near zero nor
// hides how it splits.
func (o objective) mean(p pairs) (dMu, dSigma, total float64) {
	for at, w := range o.weights.Data {
		w /= p.dMu.Data[at] + p.dSigma.Data[at] + softening
		dMu += w * p.dMu.Data[at]
		dSigma += w * p.dSigma.Data[at]
		total += w
	}
	return dMu / total, dSigma / total, total
}

// slopes returns ln H and its derivatives in each class's mean and covariance.
// With u = Σⱼ⁻¹(μᵢ − μⱼ), those of KL(i‖j) are u and −u in the two means,
// ½(Σⱼ⁻¹ − Σᵢ⁻¹) in Σᵢ, and ½(Σⱼ⁻¹ − Σⱼ⁻¹ΣᵢΣⱼ⁻¹ − uuᵀ) in Σⱼ.
func (o objective) slopes(ctx context.Context, g gaussians) (float64, gaussians, error) {
	count, r := g.count(), g.dims()
	p, err := g.compare(ctx, count)
	if err != nil {
		return 0, gaussians{}, err
	}
	dMu, dSigma, total := o.mean(p)
	h := dMu + dSigma + negligible

	pull := zeros(count, count) // ∂ ln H / ∂ KL(i‖j)
	balance := make([]float64, count)
	for j := range count {
		for i, w := range row(o.weights, j) {
			softened := (p.kl(i, j) + softening) * total
			c := w / (softened * softened * h)
			row(pull, j)[i] = c
			balance[j] += c
			balance[i] -= c
		}
	}

	slope := gaussians{zeros(count, r), mul(pull.T(), p.precisions)}
	others := mul(pull, g.covariances)
	offsets, pulled, u := zeros(count, r), zeros(count, r), zeros(count, r)
	for j := range count {
		precision, spread := square(p.precisions, j, r), square(others, j, r)
		g.offsets(offsets, j)
		copy(pulled.Data, offsets.Data)
		scaleRows(pulled, row(pull, j))
		kernel.MulAdd(spread, 1, pulled.T(), offsets)
		kernel.MulAdd(slope.covariance(j), -1, mul(precision, spread), precision)
		floats.AddScaled(slope.covariance(j).Data, balance[j], precision.Data)

		kernel.Mul(u, pulled, precision)
		floats.Add(slope.means.Data, u.Data)
		for i := range count {
			floats.Sub(row(slope.means, j), row(u, i))
		}
	}
	floats.Scale(0.5, slope.covariances.Data)
	return math.Log(h), slope, nil
}

// A landscape gives a score to maximize over directions in the whitened space,
// and its gradient.
type landscape func(ctx context.Context, a matrix) (score float64, gradient matrix, err error)

// score is the landscape of ln H. It depends only on the space that a's rows span.
func (p *problem) score(ctx context.Context, a matrix) (float64, matrix, error) {
	projected, products := p.classes.project(p.toScaled(a))
	score, slope, err := p.objective.slopes(ctx, projected)
	if err != nil {
		return 0, matrix{}, err
	}
	gradient := mul(slope.means.T(), p.classes.means)
	stacked := kernel.RowMajor(products.Rows, a.Rows, slope.covariances.Data)
	kernel.MulAdd(gradient, 2, stacked.T(), products)
	return score, mul(gradient, p.whitenerT), nil
}
