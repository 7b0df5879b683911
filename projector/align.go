package projector

import (
	"errors"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/kernel"
)

// An alignment maps b's output to be near that of previous, in mean square over rows of the total
// covariance. No such map changes a divergence.
type alignment func(b, previous, total matrix) (matrix, error)

// rotate only turns or reflects the output, so its axes keep the lengths that the fit chose.
func rotate(b, previous, total matrix) (matrix, error) {
	turn, err := nearestRotation(mul(previous, total, b.T()))
	if err != nil {
		return matrix{}, err
	}
	return mul(turn, b), nil
}

// reshape also gives the output the covariance that the previous one has. That is least squares
// with every canonical correlation taken as 1: least squares itself would shrink to nothing any
// axis that the previous output lacks.
func reshape(b, previous, total matrix) (matrix, error) {
	factor, whitener := mul(previous, total, previous.T()), mul(b, total, b.T())
	if !kernel.Cholesky(factor) || !kernel.Cholesky(whitener) {
		return rotate(b, previous, total)
	}
	previousWhitener := clone(factor)
	kernel.InvertLower(previousWhitener)
	kernel.InvertLower(whitener)
	turned, err := rotate(mul(whitener, b), mul(previousWhitener, previous), total)
	if err != nil {
		return matrix{}, err
	}
	return mul(factor, turned), nil
}

func nearestRotation(t matrix) (matrix, error) {
	var svd mat.SVD
	if !finite(t.Data) || !svd.Factorize(dense(t), mat.SVDFull) {
		return matrix{}, errors.New("the refit could not be aligned with the previous model")
	}
	var u, v mat.Dense
	svd.UTo(&u)
	svd.VTo(&v)
	return mul(kernel.View(&u), kernel.View(&v).T()), nil
}
