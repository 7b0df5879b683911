package kernel

import "math"

// leastExponent keeps probabilities, and products with them, clear of the slow subnormal numbers.
const leastExponent = -200

// Softmax replaces each column of m, whose rows must be contiguous, by its exponentials over
// their sum. No result is zero: a value counts as at most 200 below the greatest of its column.
func Softmax(m Matrix) {
	if m.Rows == 0 || m.Cols == 0 {
		return
	}
	_ = m.row(m.Rows - 1)[m.Cols-1]
	whole := m.Cols &^ (lanes - 1)
	for j := 0; j < whole; j += lanes {
		active.softmax(m.Data[j:], m.Rows, m.RowStep)
	}
	softmaxPortable(m.Data[whole:], m.Rows, m.RowStep, m.Cols-whole)
}

func softmaxPortable(data []float64, rows, step, columns int) {
	for j := range columns {
		greatest, sum := data[j], 0.0
		for i := range rows {
			greatest = max(greatest, data[i*step+j])
		}
		for i := range rows {
			data[i*step+j] = math.Exp(max(data[i*step+j]-greatest, leastExponent))
			sum += data[i*step+j]
		}
		for i := range rows {
			data[i*step+j] /= sum
		}
	}
}
