package projector

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/stats"
)

// Divergence says how far apart two Gaussians p and q are, in nats.
type Divergence struct {
	// KL is the Kullback–Leibler divergence KL(p‖q), and ReverseKL is KL(q‖p).
	KL, ReverseKL float64
	// DMu and DSigma add up to KL. DMu is ½ΔᵀΣq⁻¹Δ, for the difference Δ of the
	// means, and DSigma is what KL would be if the means were equal.
	DMu, DSigma float64
	// Chernoff is the Chernoff information, the exponent of the least error
	// with which many rows can be told to come from p or from q.
	Chernoff float64
}

// Divergences compares the Gaussians that have the means and covariances of p
// and q. It does not shrink the covariances, which must be positive definite.
// For the divergences after a projection, see [Model.Project].
func Divergences(p, q stats.Moments) (Divergence, error) {
	g := newGaussians(2, len(p.Mean))
	for k, m := range []stats.Moments{p, q} {
		covariance, err := checkMoments(m, g.dims())
		if err != nil {
			return Divergence{}, err
		}
		copy(row(g.means, k), m.Mean)
		copy(g.covariance(k).Data, covariance.Data)
	}
	both, err := g.compare(context.Background(), 2)
	if err != nil {
		return Divergence{}, err
	}
	return Divergence{
		KL: both.kl(0, 1), ReverseKL: both.kl(1, 0),
		DMu: at(both.dMu, 1, 0), DSigma: at(both.dSigma, 1, 0),
		Chernoff: chernoff(g),
	}, nil
}

// chernoff maximizes, over s from 0 to 1 and with Σ = sΣ₁ + (1 − s)Σ₂, the concave function
//
//	½s(1 − s)ΔᵀΣ⁻¹Δ + ½(ln|Σ| − s·ln|Σ₁| − (1 − s)·ln|Σ₂|)
func chernoff(g gaussians) float64 {
	_, logDet1, _ := cholesky(g.covariance(0))
	_, logDet2, _ := cholesky(g.covariance(1))
	exponent := func(s float64) float64 {
		l, logDet, ok := cholesky(square(mul(rowVector([]float64{s, 1 - s}), g.covariances), 0, g.dims()))
		if !ok {
			return 0
		}
		offset := zeros(g.dims(), 1)
		floats.SubTo(offset.Data, row(g.means, 0), row(g.means, 1))
		kernel.SolveLower(l, offset)
		return (s*(1-s)*floats.Dot(offset.Data, offset.Data) + logDet - s*logDet1 - (1-s)*logDet2) / 2
	}
	return max(0, exponent(argmax(exponent, 0, 1, 32)))
}

// Project returns the moments that a class has in the model's output. Those
// given must follow the order of m.Features.
func (m *Model) Project(class stats.Moments) (stats.Moments, error) {
	if err := m.validate(); err != nil {
		return stats.Moments{}, fmt.Errorf("invalid model: %w", err)
	}
	covariance, err := checkMoments(class, len(m.Features))
	if err != nil {
		return stats.Moments{}, err
	}
	a := fromRows(m.Matrix)
	class.Mean = m.output(class.Mean)
	class.Covariance = mat.NewSymDense(a.Rows, symmetrize(mul(a, covariance, a.T())).Data)
	return class, nil
}

// checkMoments checks a caller's moments of n features, and returns the covariance with both triangles filled.
func checkMoments(m stats.Moments, n int) (matrix, error) {
	if err := checkVector(m.Mean, n); err != nil {
		return matrix{}, fmt.Errorf("a mean %w", err)
	}
	if n == 0 || m.Covariance == nil || m.Covariance.SymmetricDim() != n {
		return matrix{}, fmt.Errorf("a covariance is missing or is not %d × %d", n, n)
	}
	covariance := kernel.View(mat.DenseCopyOf(m.Covariance))
	if err := checkVector(covariance.Data, n*n); err != nil {
		return matrix{}, fmt.Errorf("a covariance %w", err)
	}
	return covariance, nil
}
