package kernel

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// Both routines here halve the matrix until it is one tile, which leaves nearly
// all of the work to matrix products.

// Cholesky replaces the symmetric row-major matrix a by the lower triangular L with
// L·Lᵀ = a. It reads the lower triangle. If a is not positive definite it returns
// false, and leaves a meaningless.
func Cholesky(a Matrix) bool {
	if !factorUpper(transposeLower(a)) {
		return false
	}
	for i := range a.Rows {
		for j := range i {
			a.Data[i*a.RowStep+j], a.Data[j*a.RowStep+i] = a.Data[j*a.RowStep+i], 0
		}
	}
	return true
}

func transposeLower(a Matrix) Matrix {
	for i := range a.Rows {
		for j, v := range a.row(i)[:i] {
			a.Data[j*a.RowStep+i] = v
		}
	}
	return a
}

// factorUpper finds Lᵀ in the upper triangle, where every step works on whole rows.
func factorUpper(a Matrix) bool {
	n := a.Rows
	if n <= lanes {
		for i := range n {
			row := a.row(i)
			if !(row[i] > 0) || math.IsInf(row[i], 1) {
				return false
			}
			floats.Scale(1/math.Sqrt(row[i]), row[i:])
			for k := i + 1; k < n; k++ {
				floats.AddScaled(a.row(k)[k:], -row[k], row[k:])
			}
		}
		return true
	}
	h := half(n)
	corner, side, rest := a.Slice(0, h, 0, h), a.Slice(0, h, h, n), a.Slice(h, n, h, n)
	if !factorUpper(corner) {
		return false
	}
	SolveLower(corner.T(), side)
	multiply(rest, -1, side.T(), side, true)
	return factorUpper(rest)
}

// SolveLower replaces the row-major matrix b by L⁻¹·b. It reads the lower triangle of l.
func SolveLower(l, b Matrix) {
	n := l.Rows
	if n <= lanes {
		for i := range n {
			for k := range i {
				floats.AddScaled(b.row(i), -l.Data[i*l.RowStep+k*l.ColStep], b.row(k))
			}
			floats.Scale(1/l.Data[i*(l.RowStep+l.ColStep)], b.row(i))
		}
		return
	}
	h := half(n)
	top, bottom := b.Slice(0, h, 0, b.Cols), b.Slice(h, n, 0, b.Cols)
	SolveLower(l.Slice(0, h, 0, h), top)
	MulAdd(bottom, -1, l.Slice(h, n, 0, h), top)
	SolveLower(l.Slice(h, n, h, n), bottom)
}

// InvertLower replaces the row-major matrix l, lower triangular with zeros above, by its inverse.
func InvertLower(l Matrix) {
	n := l.Rows
	if n == 1 {
		l.Data[0] = 1 / l.Data[0]
	}
	if n <= 1 {
		return
	}
	// The inverse of [A 0; B C] is [A⁻¹ 0; −C⁻¹·B·A⁻¹ C⁻¹].
	h := half(n)
	corner, side, rest := l.Slice(0, h, 0, h), l.Slice(h, n, 0, h), l.Slice(h, n, h, n)
	InvertLower(corner)
	product := RowMajor(n-h, h, make([]float64, (n-h)*h))
	MulAdd(product, -1, side, corner)
	SolveLower(rest, product)
	for i := range product.Rows {
		copy(side.row(i), product.row(i))
	}
	InvertLower(rest)
}

// half splits n > 1 near its middle, between tiles where it can.
func half(n int) int {
	if n <= lanes {
		return n / 2
	}
	return panelsFor(n/2) * lanes
}
