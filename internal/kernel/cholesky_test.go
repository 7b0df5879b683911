package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func identity(n int) Matrix {
	m := RowMajor(n, n, make([]float64, n*n))
	for i := range n {
		*m.at(i, i) = 1
	}
	return m
}

func TestCholeskyAndItsInverse(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for _, n := range []int{1, 2, 8, 9, 17, 45, 101} {
			a, rows := identity(n), RowMajor(2*n, n, normals[float64](rng, 2*n*n))
			RankK(a, 1/float64(n), rows)
			l := RowMajor(n, n, slices.Clone(a.Data))
			if !Cholesky(l) {
				t.Fatalf("n = %d: a positive definite matrix was refused", n)
			}
			for i := range n {
				wantClose(t, "above the diagonal", l.row(i)[i+1:], make([]float64, n-i-1))
			}
			product := RowMajor(n, n, make([]float64, n*n))
			Mul(product, l, l.T())
			wantClose(t, "L·Lᵀ", product.Data, a.Data)

			inverse := RowMajor(n, n, slices.Clone(l.Data))
			InvertLower(inverse)
			Mul(product, inverse, l)
			wantClose(t, "L⁻¹·L", product.Data, identity(n).Data)
		}
	})
}

func TestCholeskyRefusesWhatIsNotPositiveDefinite(t *testing.T) {
	for _, last := range []float64{0, -1, math.NaN(), math.Inf(1)} {
		for _, at := range []int{0, 19} {
			a := identity(20)
			*a.at(at, at) = last
			if Cholesky(a) {
				t.Errorf("accepted %v at %d on the diagonal", last, at)
			}
		}
	}
}
