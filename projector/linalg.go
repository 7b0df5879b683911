package projector

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/kernel"
)

// matrix is the kernel's view. Unlike gonum's it may have no rows. Directions
// are always rows, which is the side on which the kernel is fastest.
type matrix = kernel.Matrix

// dependent is the share of its length that a row must keep, once the rows
// before it are taken out, to count as a new direction.
const dependent = 1e-9

func zeros(rows, cols int) matrix {
	return kernel.RowMajor(rows, cols, make([]float64, rows*cols))
}

func identity(n int) matrix {
	m := zeros(n, n)
	addDiagonal(m, 1)
	return m
}

func rowVector(v []float64) matrix { return kernel.RowMajor(1, len(v), v) }

func row(m matrix, i int) []float64 { return m.Data[i*m.RowStep:][:m.Cols] }

func at(m matrix, i, j int) float64 { return m.Data[i*m.RowStep+j*m.ColStep] }

// rowRange views the rows from i up to j of a contiguous matrix.
func rowRange(m matrix, i, j int) matrix { return kernel.RowMajor(j-i, m.Cols, m.Data[i*m.Cols:]) }

// clone returns a contiguous copy of any view.
func clone(m matrix) matrix {
	out := zeros(m.Rows, m.Cols)
	for i := range m.Rows {
		if m.ColStep == 1 {
			copy(row(out, i), row(m, i))
			continue
		}
		for j := range m.Cols {
			out.Data[i*m.Cols+j] = at(m, i, j)
		}
	}
	return out
}

// stack puts contiguous matrices one above another.
func stack(top, bottom matrix) matrix {
	return kernel.RowMajor(top.Rows+bottom.Rows, top.Cols, slices.Concat(top.Data, bottom.Data))
}

func toRows(m matrix) [][]float64 {
	return slices.Collect(slices.Chunk(slices.Clone(m.Data), m.Cols))
}

func fromRows(rows [][]float64) matrix {
	return kernel.RowMajor(len(rows), len(rows[0]), slices.Concat(rows...))
}

func dense(m matrix) *mat.Dense { return mat.NewDense(m.Rows, m.Cols, m.Data) }

// mul multiplies from left to right.
func mul(a matrix, rest ...matrix) matrix {
	for _, b := range rest {
		c := zeros(a.Rows, b.Cols)
		kernel.MulAdd(c, 1, a, b)
		a = c
	}
	return a
}

func addDiagonal(m matrix, x float64) {
	for i := range m.Rows {
		row(m, i)[i] += x
	}
}

// symmetrize removes the rounding error by which a product differs from its transpose.
func symmetrize(m matrix) matrix {
	for i := range m.Rows {
		for j := range i {
			mean := at(m, i, j)/2 + at(m, j, i)/2
			row(m, i)[j], row(m, j)[i] = mean, mean
		}
	}
	return m
}

// cholesky returns L with L·Lᵀ = s, and ln|s|, if s is positive definite.
func cholesky(s matrix) (l matrix, logDet float64, ok bool) {
	l = clone(s)
	if !kernel.Cholesky(l) {
		return matrix{}, 0, false
	}
	for i := range l.Rows {
		logDet += 2 * math.Log(at(l, i, i))
	}
	return l, logDet, true
}

// invert adds s⁻¹ to dst and returns ln|s|, if s is positive definite.
func invert(dst, s matrix) (logDet float64, ok bool) {
	l, logDet, ok := cholesky(s)
	if ok {
		kernel.InvertLower(l)
		kernel.RankK(dst, 1, l)
	}
	return logDet, ok
}

// extend returns the orthonormal rows of basis followed by what is new in each
// candidate, made orthonormal, up to limit rows in all. Candidates that are
// zero or depend on the rows before them are passed over.
func extend(basis, candidates matrix, limit int) matrix {
	n := candidates.Cols
	data, count := slices.Clip(basis.Data), basis.Rows
	v := make([]float64, n)
	for i := 0; i < candidates.Rows && count < limit; i++ {
		copy(v, row(candidates, i))
		if !normalize(v, 0) {
			continue
		}
		// One pass of Gram–Schmidt leaves an error that grows as rows near dependence.
		for range 2 {
			for earlier := range slices.Chunk(data, n) {
				floats.AddScaled(v, -floats.Dot(v, earlier), earlier)
			}
		}
		if normalize(v, dependent) {
			data, count = append(data, v...), count+1
		}
	}
	return kernel.RowMajor(count, n, data)
}

// orthonormal returns an orthonormal basis of the rows of a, in their order.
func orthonormal(a matrix) matrix { return extend(matrix{}, a, a.Rows) }

// complete returns exactly r orthonormal rows, taking as many as it can from candidates.
func complete(candidates matrix, r int) matrix {
	basis := extend(matrix{}, candidates, r)
	if basis.Rows < r {
		axes := zeros(r, candidates.Cols)
		addDiagonal(axes, 1)
		basis = extend(basis, axes, r)
	}
	return basis
}

// normalize scales v to length 1, if it is longer than least.
func normalize(v []float64, least float64) bool {
	length := floats.Norm(v, 2)
	if !(length > least) || math.IsInf(length, 1) {
		return false
	}
	for i := range v {
		v[i] /= length
	}
	return true
}

// without returns x less its part along the orthonormal rows of basis.
func without(x, basis matrix) matrix {
	out := clone(x)
	kernel.MulAdd(out, -1, mul(x, basis.T()), basis)
	return out
}

// scaleRows multiplies row i by factors[i], in place.
func scaleRows(m matrix, factors []float64) matrix {
	for i := range m.Rows {
		floats.Scale(factors[i], row(m, i))
	}
	return m
}

// scaleColumns multiplies column j by factors[j], in place.
func scaleColumns(m matrix, factors []float64) matrix {
	for i := range m.Rows {
		floats.Mul(row(m, i), factors)
	}
	return m
}

// argmax finds the peak of a function that has one between low and high, by
// golden-section search. Each step narrows the interval by 38%.
func argmax(f func(float64) float64, low, high float64, steps int) float64 {
	left, right := high-(high-low)/math.Phi, low+(high-low)/math.Phi
	atLeft, atRight := f(left), f(right)
	for range steps {
		if atLeft > atRight {
			high, right, atRight = right, left, atLeft
			left = high - (high-low)/math.Phi
			atLeft = f(left)
		} else {
			low, left, atLeft = left, right, atRight
			right = low + (high-low)/math.Phi
			atRight = f(right)
		}
	}
	if atLeft > atRight {
		return left
	}
	return right
}
