package kernel

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// eachSet runs a test on every instruction set that this processor has.
func eachSet(t *testing.T, test func(t *testing.T, rng *rand.Rand)) {
	t.Helper()
	defer func(saved *routines) { active = saved }(active)
	for _, active = range supported() {
		t.Run(active.name, func(t *testing.T) { test(t, rand.New(rand.NewPCG(1, 2))) })
	}
}

func normals[T Float](rng *rand.Rand, n int) []T {
	x := make([]T, n)
	for i := range x {
		x[i] = T(rng.NormFloat64())
	}
	return x
}

// framed returns a random matrix inside a larger one, whose other elements must be left alone.
func framed(rng *rand.Rand, rows, cols int) (inner, frame Matrix) {
	frame = RowMajor(rows+2, cols+3, normals[float64](rng, (rows+2)*(cols+3)))
	return frame.Slice(1, rows+1, 2, cols+2), frame
}

func (m Matrix) at(i, j int) *float64 { return &m.Data[i*m.RowStep+j*m.ColStep] }

func naiveMulAdd(c Matrix, alpha float64, a, b Matrix) {
	for i := range c.Rows {
		for j := range c.Cols {
			for k := range a.Cols {
				*c.at(i, j) += alpha * *a.at(i, k) * *b.at(k, j)
			}
		}
	}
}

func wantClose(t *testing.T, what string, got, want []float64) {
	t.Helper()
	for i := range want {
		if !(math.Abs(got[i]-want[i]) <= 1e-11) {
			t.Fatalf("%s: element %d is %v, want %v", what, i, got[i], want[i])
		}
	}
}

func TestMulAddEqualsThreeLoops(t *testing.T) {
	shapes := [][3]int{{1, 1, 1}, {2, 37, 41}, {8, 16, 24}, {9, 17, 25}, {16, 33, 16}, {33, 131, 49}, {515, 3, 9}, {3, 0, 2}, {0, 2, 2}, {2, 2, 0}}
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		operand := func(rows, cols int, transposed bool) Matrix {
			if transposed {
				m, _ := framed(rng, cols, rows)
				return m.T()
			}
			m, _ := framed(rng, rows, cols)
			return m
		}
		for _, shape := range shapes {
			for layout := range 4 {
				m, k, n := shape[0], shape[1], shape[2]
				a, b := operand(m, k, layout&1 != 0), operand(k, n, layout&2 != 0)
				c, got := framed(rng, m, n)
				want := RowMajor(got.Rows, got.Cols, slices.Clone(got.Data))
				MulAdd(c, -0.5, a, b)
				naiveMulAdd(want.Slice(1, m+1, 2, n+2), -0.5, a, b)
				wantClose(t, fmt.Sprint(shape, layout), got.Data, want.Data)
			}
		}
	})
}

func TestMulOverwrites(t *testing.T) {
	c := []float64{math.NaN(), 7}
	Mul(RowMajor(1, 2, c), RowMajor(1, 2, []float64{1, 2}), RowMajor(2, 2, []float64{3, 4, 5, 6}))
	wantClose(t, "product", c, []float64{13, 16})
}

func TestRankKEqualsThreeLoops(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for _, shape := range [][2]int{{1, 1}, {5, 7}, {19, 32}, {130, 51}, {2, 531}} {
			k, n := shape[0], shape[1]
			a, _ := framed(rng, k, n)
			got, want := RowMajor(n, n, make([]float64, n*n)), RowMajor(n, n, make([]float64, n*n))
			for _, alpha := range []float64{2, -1} {
				RankK(got, alpha, a)
				naiveMulAdd(want, alpha, a.T(), a)
			}
			wantClose(t, fmt.Sprint(shape), got.Data, want.Data)
		}
	})
}
