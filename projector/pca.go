package projector

import (
	"context"

	"gonum.org/v1/gonum/floats"
)

// fitPCA returns the principal components of all rows, in the features' own units.
func fitPCA(ctx context.Context, p *problem) (matrix, error) {
	units := p.units()
	components, err := principal(ctx, scaleColumns(scaleRows(p.total(), units), units), p.dims)
	if err != nil {
		return matrix{}, err
	}
	return scaleColumns(components, p.scale), nil
}

// principal returns the k leading eigenvectors of a covariance.
func principal(ctx context.Context, covariance matrix, k int) (matrix, error) {
	_, vectors, err := leading(ctx, func(x matrix) matrix { return mul(x, covariance) }, covariance.Rows, k, precisely)
	return vectors, err
}

// units returns the factors that take the scaled features back to their own
// units, but for one common factor that keeps products in range.
func (p *problem) units() []float64 {
	return floats.ScaleTo(make([]float64, len(p.scale)), 1/floats.Max(p.scale), p.scale)
}
