package projector

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

const (
	// leastToPooled holds however many rows there are. Real classes are not
	// Gaussian, and a direction in which one barely varies has a huge divergence
	// and separates little.
	leastToPooled = 0.2
	// leastToDiagonal makes any covariance safe to invert.
	leastToDiagonal = 1e-6
	// maxPrecision bounds the diagonal of the inverse of a well-conditioned
	// covariance in the scaled space.
	maxPrecision = 1e8
)

// A shrinkPolicy says which covariances a method uses as they are, provided
// that they are well conditioned.
type shrinkPolicy int

const (
	shrinkAll shrinkPolicy = iota
	exactPooled
	exactClasses
)

// shrink regularizes the classes' covariances and sets up the whitened space.
func (p *problem) shrink(ctx context.Context, policy shrinkPolicy, given *float64) error {
	toPooled, toDiagonal := p.chooseShrinkage(ctx, policy, given)
	if err := ctx.Err(); err != nil {
		return err
	}
	p.givenShrinkage = given
	p.shrinkage = Shrinkage{ToPooled: floats.Max(toPooled), ToDiagonal: toDiagonal}
	for k, a := range toPooled {
		covariance := p.classes.covariance(k)
		floats.Scale((1-a)*(1-toDiagonal), covariance.Data)
		floats.AddScaled(covariance.Data, a*(1-toDiagonal), p.pooled.Data)
		addDiagonal(covariance, toDiagonal)
	}
	p.factor = clone(p.pooled)
	floats.Scale(1-toDiagonal, p.factor.Data)
	addDiagonal(p.factor, toDiagonal)
	if !kernel.Cholesky(p.factor) {
		return errSingular
	}
	p.whitener = clone(p.factor)
	kernel.InvertLower(p.whitener)
	p.whitenerT = clone(p.whitener.T())
	return nil
}

func (p *problem) chooseShrinkage(ctx context.Context, policy shrinkPolicy, given *float64) (toPooled []float64, toDiagonal float64) {
	toPooled = make([]float64, len(p.weights))
	if given != nil {
		floats.AddConst(*given, toPooled)
		if *given < leastToDiagonal && !p.classesWellConditioned(ctx) {
			return toPooled, leastToDiagonal
		}
		return toPooled, *given
	}
	if policy == exactClasses && p.classesWellConditioned(ctx) {
		return toPooled, 0
	}
	n := float64(len(p.varying))
	for k, weight := range p.weights {
		toPooled[k] = max(n/(weight+n), leastToPooled)
	}
	if policy == exactPooled && wellConditioned(p.pooled) {
		return toPooled, 0
	}
	ridge := p.likeliestRidge(ctx)
	return toPooled, ridge / (1 + ridge)
}

// likeliestRidge returns the λ to add to the pooled covariance P. Fisher's
// directions are those of a ridge regression of the class on the features, so λ
// can be chosen by that regression's marginal likelihood, which needs only P and
// the total covariance T. Noisy features get much, and features whose fine
// differences tell the classes apart get little.
//
// The likelihood sees only the means. The search therefore stays between q² and
// 4q, for q features a row, so that equal means cannot erase the covariances.
func (p *problem) likeliestRidge(ctx context.Context) float64 {
	n, rows := float64(len(p.varying)), floats.Sum(p.weights)
	responses, total := float64(len(p.weights)-1), p.total()
	shifted := zeros(total.Rows, total.Cols)
	logDet := func(s matrix, ridge float64) float64 {
		copy(shifted.Data, s.Data)
		addDiagonal(shifted, ridge)
		_, logDet, _ := cholesky(shifted)
		return logDet
	}
	likelihood := func(logRidge float64) float64 {
		if ctx.Err() != nil {
			return 0
		}
		t, w := logDet(total, math.Exp(logRidge)), logDet(p.pooled, math.Exp(logRidge))
		return (rows-1)*(t-w) - responses*(t-n*logRidge)
	}
	q := p.crowding()
	low, high := max(min(q, 1)*q, leastToDiagonal), max(4*q, leastToDiagonal)
	return math.Exp(argmax(likelihood, math.Log(low), math.Log(high), 5))
}

func (p *problem) classesWellConditioned(ctx context.Context) bool {
	for k := range p.labels {
		if ctx.Err() != nil || !wellConditioned(p.classes.covariance(k)) {
			return false
		}
	}
	return true
}

// wellConditioned reports whether every feature keeps some variance once the others are known.
func wellConditioned(covariance matrix) bool {
	precision := zeros(covariance.Rows, covariance.Cols)
	_, ok := invert(precision, covariance)
	for i := 0; ok && i < precision.Rows; i++ {
		ok = at(precision, i, i)*max(1, at(covariance, i, i)) < maxPrecision
	}
	return ok
}
