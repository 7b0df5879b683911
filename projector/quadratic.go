package projector

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/classify"
	"github.com/klproj/klproj/internal/kernel"
)

const (
	// quadraticRidge is added to every variance of the output, whose largest within a class is about 1.
	quadraticRidge = 1e-3
	// So is this share of the greatest square, which outweighs rounding where classes lie very far apart.
	roundingRidge = 1e-11
)

// A quadraticCritic is QDA: one Gaussian for each class, with the mean and covariance that the
// class has in the output. So it has no parameters, and it is misled by heavy tails just as a
// Gaussian model downstream would be.
//
// Its terms are the products of the output's rows, ones included, on and above the diagonal. The
// class means of those terms are the moments, and the logits are linear in them.
type quadraticCritic struct {
	softmaxLoss
	weights, leans []float64 // each class's share, and how far its covariance moves to the pooled one
	terms, dTerms  matrix
	ridge          float64
}

func quadraticTerms(dims int) int { return (dims + 1) * (dims + 2) / 2 }

func newQuadraticCritic(output classify.Rows) *quadraticCritic {
	r, n := output.Values.Cols, output.Values.Rows
	q := &quadraticCritic{softmaxLoss: oneUnitEach(output), terms: zeros(quadraticTerms(r), n), dTerms: zeros(quadraticTerms(r), n)}
	farthest := floats.Norm(output.Values.Data, math.Inf(1))
	q.ridge = quadraticRidge + roundingRidge*farthest*farthest
	q.weights, q.leans = output.Totals()
	for k, count := range q.leans {
		q.leans[k] = float64(r) / (count + float64(r))
	}
	return q
}

func (q *quadraticCritic) parameters() int { return 0 }

// eachTerm visits the pairs i ≤ j of n rows in the order of the terms.
func eachTerm(n int, visit func(term, i, j int)) {
	term := 0
	for i := range n {
		for j := i; j < n; j++ {
			visit(term, i, j)
			term++
		}
	}
}

func (q *quadraticCritic) loss(z, dz matrix, _, _ []float64) (float64, error) {
	r := z.Rows - 1
	eachTerm(r+1, func(t, i, j int) { floats.MulTo(row(q.terms, t), row(z, i), row(z, j)) })
	classes := q.moments(r)
	precisions, weights := zeros(classes.count(), r*r), zeros(classes.count(), q.terms.Rows)
	for k := range classes.count() {
		precision, mean := square(precisions, k, r), row(classes.means, k)
		logDet, ok := invert(precision, classes.covariance(k))
		if !ok {
			return 0, errSingular
		}
		solved := mul(rowVector(mean), precision).Data
		eachTerm(r+1, func(t, i, j int) {
			switch unit := row(weights, k); {
			case i == r:
				unit[t] = logShare(q.weights[k]) - (logDet+floats.Dot(mean, solved))/2
			case j == r:
				unit[t] = solved[i]
			case i == j:
				unit[t] = -at(precision, i, i) / 2
			default:
				unit[t] = -at(precision, i, j)
			}
		})
	}
	clear(q.dTerms.Data)
	loss, dWeights := q.evaluate(weights, q.terms, q.dTerms)
	dMeans := clone(q.momentSlopes(classes.means, precisions, dWeights).T())
	eachTerm(r+1, func(t, i, j int) {
		dTerm, dMean := row(q.dTerms, t), row(dMeans, t)
		for at, k := range q.rows.Class {
			dTerm[at] += q.rows.Weight[at] * dMean[k]
		}
		addProducts(row(dz, i), dTerm, row(z, j))
		addProducts(row(dz, j), dTerm, row(z, i))
	})
	return loss, nil
}

// unpack returns the symmetric matrix whose upper triangle is terms.
func unpack(terms []float64, n int) matrix {
	m := zeros(n, n)
	eachTerm(n, func(t, i, j int) { row(m, i)[j], row(m, j)[i] = terms[t], terms[t] })
	return m
}

// moments returns each class's mean and regularized covariance.
func (q *quadraticCritic) moments(r int) gaussians {
	sums := zeros(q.terms.Rows, q.rows.Classes)
	for t := range sums.Rows {
		sum, term := row(sums, t), row(q.terms, t)
		for i, k := range q.rows.Class {
			sum[k] += q.rows.Weight[i] * term[i]
		}
	}
	sums = clone(sums.T())
	classes := newGaussians(q.rows.Classes, r)
	for k, weight := range q.weights {
		if weight == 0 {
			continue
		}
		floats.Scale(1/weight, row(sums, k))
		raw := unpack(row(sums, k), r+1)
		copy(row(classes.means, k), row(raw, r))
		copy(classes.covariance(k).Data, clone(raw.Slice(0, r, 0, r)).Data)
		kernel.RankK(classes.covariance(k), -1, rowVector(row(classes.means, k)))
	}
	pooled := mul(rowVector(q.weights), classes.covariances)
	for k, lean := range q.leans {
		floats.Scale(1-lean, classes.covariance(k).Data)
		floats.AddScaled(classes.covariance(k).Data, lean, pooled.Data)
		addDiagonal(classes.covariance(k), q.ridge)
	}
	return classes
}

// momentSlopes carries the gradient in the weights back to each class's weighted sum of each term.
// With g a row's gradient in the logit of a class and Λ that class's precision, the gradient is
// Λ·Σg(z − μ) in its mean, and ½(Λ·Σg(z − μ)(z − μ)ᵀ·Λ − Λ·Σg) in its covariance.
func (q *quadraticCritic) momentSlopes(means, precisions, dWeights matrix) matrix {
	r := means.Cols
	slope := newGaussians(means.Rows, r)
	for k := range means.Rows {
		precision, sums := square(precisions, k, r), unpack(row(dWeights, k), r+1)
		solve := zeros(r, r+1) // takes (z, 1) to Λ(z − μ)
		for i := range r {
			copy(row(solve, i), row(precision, i))
			row(solve, i)[r] = -floats.Dot(row(precision, i), row(means, k))
		}
		solved := mul(solve, sums)
		for i := range r {
			row(slope.means, k)[i] = at(solved, i, r)
		}
		kernel.MulAdd(slope.covariance(k), 0.5, solved, solve.T())
		floats.AddScaled(slope.covariance(k).Data, -at(sums, r, r)/2, precision.Data)
	}
	dPooled, out := mul(rowVector(q.leans), slope.covariances), zeros(means.Rows, dWeights.Cols)
	for k, weight := range q.weights {
		if weight == 0 {
			continue
		}
		dCovariance := slope.covariance(k)
		floats.Scale(1-q.leans[k], dCovariance.Data)
		floats.AddScaled(dCovariance.Data, weight, dPooled.Data)
		eachTerm(r+1, func(t, i, j int) {
			switch d := row(out, k); {
			case i == r:
			case j == r:
				d[t] = (at(slope.means, k, i) - 2*floats.Dot(row(dCovariance, i), row(means, k))) / weight
			case i == j:
				d[t] = at(dCovariance, i, i) / weight
			default:
				d[t] = (at(dCovariance, i, j) + at(dCovariance, j, i)) / weight
			}
		})
	}
	return out
}
