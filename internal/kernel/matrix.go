package kernel

import "gonum.org/v1/gonum/mat"

// A Matrix is a view of a slice: element (i, j) is Data[i*RowStep + j*ColStep].
type Matrix struct {
	Rows, Cols       int
	RowStep, ColStep int
	Data             []float64
}

// RowMajor views data as rows × cols.
func RowMajor(rows, cols int, data []float64) Matrix {
	return Matrix{rows, cols, cols, 1, data[:rows*cols]}
}

// View shares a gonum matrix's elements.
func View(m *mat.Dense) Matrix {
	raw := m.RawMatrix()
	return Matrix{raw.Rows, raw.Cols, raw.Stride, 1, raw.Data}
}

// T views the transpose.
func (m Matrix) T() Matrix { return Matrix{m.Cols, m.Rows, m.ColStep, m.RowStep, m.Data} }

// Slice views rows i to k and columns j to l, the ends excluded.
func (m Matrix) Slice(i, k, j, l int) Matrix {
	if i == k || j == l {
		return Matrix{k - i, l - j, m.RowStep, m.ColStep, nil}
	}
	return Matrix{k - i, l - j, m.RowStep, m.ColStep, m.Data[i*m.RowStep+j*m.ColStep:]}
}

func (m Matrix) row(i int) []float64 { return m.Data[i*m.RowStep:][:m.Cols] }

// Widen returns a copy of x in float64.
func Widen[T Float](x []T) []float64 {
	wide := make([]float64, len(x))
	for i, v := range x {
		wide[i] = float64(v)
	}
	return wide
}
