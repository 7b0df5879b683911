package projector

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// tie is the relative difference below which two eigenvalues are equal.
const tie = 1e-9

// A spectrum holds the generalized eigenvectors of two classes' covariances,
// Σ₂v = λΣ₁v, in the whitened space. There a weighted mean of the two is I, so
// they are the ordinary eigenvectors of Σ₂ − Σ₁, whichever class comes first.
type spectrum struct {
	vectors   matrix       // orthonormal rows
	variances [2][]float64 // of each class along each vector
	offsets   []float64    // the difference of the means along each vector
	dims      int
}

// newSpectrum finds all the eigenvectors if size is the number of features, and
// otherwise estimates those at the two ends, within about size dimensions.
func newSpectrum(ctx context.Context, p *problem, size int) (spectrum, error) {
	offset := zeros(1, len(p.varying))
	floats.SubTo(offset.Data, row(p.classes.means, 1), row(p.classes.means, 0))
	offset = mul(offset, p.whitenerT)
	difference := clone(p.classes.covariance(1))
	floats.Sub(difference.Data, p.classes.covariance(0).Data)

	_, vectors, err := ritz(ctx, func(x matrix) matrix { return p.times(x, difference) },
		stack(offset, randomRows(max(p.dims, 4), offset.Cols)), size)
	if err != nil {
		return spectrum{}, err
	}
	s := spectrum{vectors: vectors, offsets: mul(offset, vectors.T()).Data, dims: p.dims}
	scaled := p.toScaled(vectors)
	for k := range s.variances {
		product := mul(scaled, p.classes.covariance(k))
		for i := range scaled.Rows {
			s.variances[k] = append(s.variances[k], floats.Dot(row(product, i), row(scaled, i)))
		}
	}
	s.gatherOffsets()
	return s, ctx.Err()
}

// gatherOffsets turns each group of vectors with equal eigenvalues so that its
// first takes all of the group's mean difference. Any basis of such a group is a
// valid answer, and this one keeps the most divergence.
func (s spectrum) gatherOffsets() {
	first := 0
	for i := 1; i < s.vectors.Rows; i++ {
		if math.Abs(s.ratio(0, i)/s.ratio(0, first)-1) > tie {
			first = i
			continue
		}
		length := math.Hypot(s.offsets[first], s.offsets[i])
		if length == 0 {
			continue
		}
		cos, sin := s.offsets[first]/length, s.offsets[i]/length
		u, v := row(s.vectors, first), row(s.vectors, i)
		for j := range u {
			u[j], v[j] = cos*u[j]+sin*v[j], cos*v[j]-sin*u[j]
		}
		s.offsets[first], s.offsets[i] = length, 0
	}
}

// ratio is the eigenvalue λᵢ when class one is class 1.
func (s spectrum) ratio(one, i int) float64 { return s.variances[1-one][i] / s.variances[one][i] }

// dSigma is the paper's g(λᵢ), the part of D_Σ along vector i.
func (s spectrum) dSigma(one, i int) float64 {
	lambda := s.ratio(one, i)
	return (math.Log(lambda) - 1 + 1/lambda) / 2
}

// dMu is the part of D_μ along vector i.
func (s spectrum) dMu(one, i int) float64 {
	return s.offsets[i] * s.offsets[i] / s.variances[1-one][i] / 2
}

// ranked returns the indices of the vectors, the highest merit first.
func (s spectrum) ranked(merit func(i int) float64) []int {
	order := make([]int, s.vectors.Rows)
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(merit(j), merit(i)) })
	return order
}

// largeMu is the paper's Algorithm 1: Σ₂⁻¹Δ, which keeps all of D_μ, then the
// vectors that keep the most of D_Σ. Its rows are orthonormal.
func (s spectrum) largeMu(one int) matrix {
	var rows [][]float64
	// A difference of means that is only rounding error must not take a dimension.
	if floats.Norm(s.offsets, 2) > negligible {
		solved := floats.DivTo(make([]float64, len(s.offsets)), s.offsets, s.variances[1-one])
		rows = append(rows, mul(rowVector(solved), s.vectors).Data)
	}
	for _, i := range s.ranked(func(i int) float64 { return s.dSigma(one, i) })[:s.dims] {
		rows = append(rows, row(s.vectors, i))
	}
	return complete(fromRows(rows), s.dims)
}

// smallMu is the paper's Algorithm 2: the vectors that each keep the most
// divergence, scaled so that class 1 has unit variance along them.
func (s spectrum) smallMu(one int) matrix {
	a := zeros(s.dims, s.vectors.Cols)
	for at, i := range s.ranked(func(i int) float64 { return s.dMu(one, i) + s.dSigma(one, i) })[:s.dims] {
		floats.ScaleTo(row(a, at), 1/math.Sqrt(s.variances[one][i]), row(s.vectors, i))
	}
	return a
}
