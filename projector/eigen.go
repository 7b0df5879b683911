package projector

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/kernel"
)

// An operator multiplies rows by a symmetric matrix that need not be stored.
type operator func(rows matrix) matrix

// How many times leading may restart its search.
const (
	roughly   = 1 // enough for the start of a climb
	precisely = 40
)

var errNoEigenvectors = errors.New("an eigendecomposition did not converge")

// eigen returns the eigenvalues of a symmetric matrix, largest first, and its eigenvectors as rows.
func eigen(s matrix) (values []float64, vectors matrix, err error) {
	var e mat.EigenSym
	if !finite(s.Data) || !e.Factorize(mat.NewSymDense(s.Rows, s.Data), true) {
		return nil, matrix{}, errNoEigenvectors
	}
	var columns mat.Dense
	e.VectorsTo(&columns)
	values, ascending := e.Values(nil), toRows(clone(kernel.View(&columns).T()))
	slices.Reverse(values)
	slices.Reverse(ascending)
	return values, fromRows(ascending), nil
}

// leading returns the k largest eigenvalues of an n × n operator that has no
// negative ones, and their eigenvectors. It takes n² steps where a full
// decomposition takes n³.
func leading(ctx context.Context, op operator, n, k, restarts int) ([]float64, matrix, error) {
	// Spare rows keep a close eigenvalue from slowing the kth.
	block := randomRows(min(k+4, n), n)
	for attempt := 1; ; attempt++ {
		values, vectors, err := ritz(ctx, op, block, max(6*block.Rows, 64))
		if err != nil {
			return nil, matrix{}, err
		}
		values, top := values[:k], rowRange(vectors, 0, k)
		if vectors.Rows == n || attempt == restarts || converged(op, values, top) {
			return values, top, nil
		}
		block = rowRange(vectors, 0, block.Rows)
	}
}

func converged(op operator, values []float64, vectors matrix) bool {
	residual := op(vectors)
	floats.Sub(residual.Data, scaleRows(clone(vectors), values).Data)
	return floats.Norm(residual.Data, 2) <= 1e-10*values[0]
}

// ritz returns the best estimates of the operator's eigenvalues and eigenvectors
// within the Krylov space of about size rows spanned by block, op(block),
// op(op(block)), … They are good at both ends of the spectrum, and complete and
// exact if size is at least half of the width.
func ritz(ctx context.Context, op operator, block matrix, size int) ([]float64, matrix, error) {
	n := block.Cols
	if 2*size >= n {
		return eigen(op(identity(n)))
	}
	basis, images := orthonormal(block), zeros(0, n)
	for images.Rows < basis.Rows {
		if err := ctx.Err(); err != nil {
			return nil, matrix{}, err
		}
		next := op(rowRange(basis, images.Rows, basis.Rows))
		images, basis = stack(images, next), extend(basis, next, size)
	}
	values, vectors, err := eigen(symmetrize(mul(images, basis.T())))
	if err != nil {
		return nil, matrix{}, err
	}
	return values, mul(vectors, basis), nil
}

// randomRows are the same on every call, so that a fit can be repeated.
func randomRows(rows, cols int) matrix {
	rng := rand.New(rand.NewPCG(1, 2))
	m := zeros(rows, cols)
	for i := range m.Data {
		m.Data[i] = rng.NormFloat64()
	}
	return m
}

func finite(v []float64) bool { return checkVector(v, len(v)) == nil }
