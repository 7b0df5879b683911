package projector

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

// fitLDA is Fisher's analysis, with the class means weighted by their priors.
func fitLDA(ctx context.Context, p *problem) (matrix, error) {
	return lda(ctx, p, p.importance)
}

// fitUnweightedLDA gives every class mean the same weight, as the paper's Theorem 3 does.
// Priorities still apply.
func fitUnweightedLDA(ctx context.Context, p *problem) (matrix, error) {
	weights := floats.DivTo(make([]float64, len(p.priors)), p.importance, p.priors)
	floats.Scale(1/floats.Sum(weights), weights)
	return lda(ctx, p, weights)
}

// lda returns the discriminants, then the principal components of what they
// leave unexplained in the scaled features. The pooled covariance comes out as I.
func lda(ctx context.Context, p *problem, weights []float64) (matrix, error) {
	a, err := discriminants(ctx, p, weights)
	if err != nil {
		return matrix{}, err
	}
	if a.Rows < p.dims {
		rest := mul(p.factor, p.factor.T())
		kernel.RankK(rest, -1, mul(a, p.factor.T()))
		components, err := principal(ctx, rest, p.dims-a.Rows)
		if err != nil {
			return matrix{}, err
		}
		a = complete(stack(a, p.toWhitened(components)), p.dims)
	}
	return p.toScaled(a), nil
}

// discriminants returns the whitened directions in which the class means spread
// most: at most p.dims, and fewer if the means span fewer.
func discriminants(ctx context.Context, p *problem, weights []float64) (matrix, error) {
	return spanOfMeans(ctx, mul(p.scatter(weights), p.whitenerT), p.dims, negligible)
}

// spanOfMeans returns up to limit principal directions of a scatter of centred
// means, leaving out those in which their spread is not above least.
func spanOfMeans(ctx context.Context, scatter matrix, limit int, least float64) (matrix, error) {
	values, vectors, err := leading(ctx, func(x matrix) matrix { return mul(x, scatter.T(), scatter) },
		scatter.Cols, min(limit, scatter.Rows-1), precisely)
	if err != nil {
		return matrix{}, err
	}
	floor := max(least*least, 1e-15*values[0])
	if null := slices.IndexFunc(values, func(v float64) bool { return v <= floor }); null >= 0 {
		return rowRange(vectors, 0, null), nil
	}
	return vectors, nil
}
