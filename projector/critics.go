package projector

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/classify"
	"github.com/klproj/klproj/internal/kernel"
)

// blockRows at a time keep the logits in the cache. It is no power of two, which spreads their
// rows over the cache's sets.
const blockRows = 120

// A critic is a small classifier of the output, whose loss a refinement lowers.
type critic interface {
	// parameters counts the critic's own, which all start at zero.
	parameters() int
	// loss returns the weighted mean loss on the output z, which has a column for each row and
	// a last row of ones. It adds the gradients in z and in the parameters to dz and slope.
	loss(z, dz matrix, parameters, slope []float64) (float64, error)
}

// softmaxLoss scores rows by a softmax over units, whose logits are linear in some terms of the
// row. A class's probability is the sum over its units, which run from first[k] to first[k+1].
type softmaxLoss struct {
	rows  classify.Rows
	first []int
}

// evaluate takes weights with a row for each unit, and terms with a column for each row. It adds
// the gradient in the terms to dTerms, and returns that in the weights.
func (s softmaxLoss) evaluate(weights, terms, dTerms matrix) (loss float64, dWeights matrix) {
	units, transposed := weights.Rows, clone(weights.T())
	logits, scaled, slope := zeros(units, blockRows), zeros(terms.Rows, blockRows), zeros(terms.Rows, units)
	factors := make([]float64, blockRows)
	for from := 0; from < terms.Cols; from += blockRows {
		n := min(blockRows, terms.Cols-from)
		shares, block, scaled := logits.Slice(0, units, 0, n), terms.Slice(0, terms.Rows, from, from+n), scaled.Slice(0, terms.Rows, 0, n)
		kernel.Mul(shares, weights, block)
		kernel.Softmax(shares)
		// The gradient in a row's logits is left as a factor times its shares, to save a pass over them.
		for i, k := range s.rows.Class[from : from+n] {
			var p float64
			for u := s.first[k]; u < s.first[k+1]; u++ {
				p += logits.Data[u*blockRows+i]
			}
			for u := s.first[k]; u < s.first[k+1]; u++ {
				logits.Data[u*blockRows+i] *= 1 - 1/p
			}
			weight := s.rows.Weight[from+i]
			loss -= weight * math.Log(p+classify.LossFloor)
			factors[i] = weight * p / (p + classify.LossFloor)
		}
		for t := range terms.Rows {
			floats.MulTo(row(scaled, t), row(block, t), factors[:n])
		}
		kernel.MulAdd(slope, 1, scaled, shares.T())
		kernel.Mul(scaled, transposed, shares)
		for t := range terms.Rows {
			addProducts(row(dTerms, t)[from:], row(scaled, t), factors)
		}
	}
	return loss, clone(slope.T())
}

// addProducts adds a[i]·b[i] to dst[i], over the length of a.
func addProducts(dst, a, b []float64) {
	dst, b = dst[:len(a)], b[:len(a)]
	for i, x := range a {
		dst[i] += x * b[i]
	}
}

// oneUnitEach is the softmaxLoss of a plain classifier.
func oneUnitEach(rows classify.Rows) softmaxLoss {
	first := make([]int, rows.Classes+1)
	for k := range first {
		first[k] = k
	}
	return softmaxLoss{rows, first}
}

// logShare is the logarithm of a weight, and very low but finite for none.
func logShare(weight float64) float64 { return math.Log(weight + 1e-80) }
