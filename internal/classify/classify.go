// Package classify judges a projection by how well plain classifiers do on held-out rows: see [Grades].
// Each classifier returns a matrix with a row for each class and a column for each test row.
package classify

import (
	"math"

	"github.com/klproj/klproj/internal/kernel"
)

type matrix = kernel.Matrix

// Rows are labelled rows.
type Rows struct {
	Values  matrix // row-major
	Class   []int  // from 0 to Classes − 1
	Weight  []float64
	Classes int
}

// With returns the same rows with other values, such as their projection.
func (r Rows) With(values matrix) Rows {
	r.Values = values
	return r
}

// Totals returns the weight and the number of rows of each class.
func (r Rows) Totals() (weights, counts []float64) {
	weights, counts = make([]float64, r.Classes), make([]float64, r.Classes)
	for i, k := range r.Class {
		weights[k] += r.Weight[i]
		counts[k]++
	}
	return weights, counts
}

// posterior turns log likelihoods into the probability of each class, in place.
func posterior(logLikelihoods matrix, priors []float64) matrix {
	for k, prior := range priors {
		logPrior := math.Log(prior)
		for i, v := range row(logLikelihoods, k) {
			row(logLikelihoods, k)[i] = v + logPrior
		}
	}
	kernel.Softmax(logLikelihoods)
	return logLikelihoods
}

func zeros(rows, cols int) matrix { return kernel.RowMajor(rows, cols, make([]float64, rows*cols)) }

func row(m matrix, i int) []float64 { return m.Data[i*m.RowStep:][:m.Cols] }
