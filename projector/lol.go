package projector

import "context"

// fitLoL is the linear optimal low-rank projection of Vogelstein and others: the
// differences of the means, then the principal components of the pooled
// covariance, in the features' own units and made orthonormal.
func fitLoL(ctx context.Context, p *problem) (matrix, error) {
	units := p.units()
	rows, err := spanOfMeans(ctx, scaleColumns(p.scatter(p.importance), units), p.dims, negligible)
	if err != nil {
		return matrix{}, err
	}
	if rows.Rows < p.dims {
		components, err := principal(ctx, scaleColumns(scaleRows(clone(p.pooled), units), units), p.dims)
		if err != nil {
			return matrix{}, err
		}
		rows = complete(stack(rows, components), p.dims)
	}
	return scaleColumns(rows, p.scale), nil
}
