package classify

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

// ridge is the share of the mean variance that is added to every variance.
const ridge = 1e-3

// farthest stands in for the log likelihood of a class with no rows, or of a row that overflows.
const farthest = -1e300

var errNotFinite = errors.New("the rows are too large to classify")

// gaussians are one normal distribution for each class.
type gaussians struct {
	means           matrix
	centred         []matrix // each class's rows less their mean, times the root of their share
	weights, counts []float64
	pooled          matrix
}

// newGaussians fits the training rows.
func newGaussians(train Rows) *gaussians {
	d := train.Values.Cols
	g := &gaussians{means: zeros(train.Classes, d), pooled: zeros(d, d)}
	g.weights, g.counts = train.Totals()
	for i, k := range train.Class {
		floats.AddScaled(row(g.means, k), train.Weight[i]/g.weights[k], row(train.Values, i))
	}
	for _, count := range g.counts {
		g.centred = append(g.centred, zeros(int(count), d))
	}
	filled := make([]int, train.Classes)
	for i, k := range train.Class {
		centred := floats.SubTo(row(g.centred[k], filled[k]), row(train.Values, i), row(g.means, k))
		floats.Scale(math.Sqrt(train.Weight[i]/g.weights[k]), centred)
		filled[k]++
	}
	for k, rows := range g.centred {
		kernel.RankK(g.pooled, g.weights[k]/floats.Sum(g.weights), rows)
	}
	return g
}

// linear returns log likelihoods, up to a constant for each row, as LDA does: with one covariance for all.
func (g *gaussians) linear(test matrix) (matrix, error) {
	d := g.pooled.Rows
	whitener := zeros(d, d)
	copy(whitener.Data, g.pooled.Data)
	if _, ok := g.whiten(whitener); !ok {
		return matrix{}, errNotFinite
	}
	whitened, directions, out := zeros(g.means.Rows, d), zeros(g.means.Rows, d), zeros(g.means.Rows, test.Rows)
	kernel.Mul(whitened, g.means, whitener.T())
	kernel.Mul(directions, whitened, whitener)
	kernel.Mul(out, directions, test.T())
	for k := range out.Rows {
		floats.AddConst(-floats.Dot(row(whitened, k), row(whitened, k))/2, row(out, k))
	}
	return g.bound(out), nil
}

// quadratic returns log likelihoods as QDA does. A class with few rows leans on the pooled covariance.
func (g *gaussians) quadratic(ctx context.Context, test matrix) (matrix, error) {
	d := g.pooled.Rows
	whitener, offsets, whitened, out := zeros(d, d), zeros(test.Rows, d), zeros(test.Rows, d), zeros(g.means.Rows, test.Rows)
	for k, rows := range g.centred {
		if err := ctx.Err(); err != nil {
			return matrix{}, err
		}
		lean := float64(d) / (g.counts[k] + float64(d))
		floats.ScaleTo(whitener.Data, lean, g.pooled.Data)
		kernel.RankK(whitener, 1-lean, rows)
		logDet, ok := g.whiten(whitener)
		if !ok {
			return matrix{}, errNotFinite
		}
		for i := range test.Rows {
			floats.SubTo(row(offsets, i), row(test, i), row(g.means, k))
		}
		kernel.Mul(whitened, offsets, whitener.T())
		for i := range test.Rows {
			row(out, k)[i] = -(logDet + floats.Dot(row(whitened, i), row(whitened, i))) / 2
		}
	}
	return g.bound(out), nil
}

// whiten replaces a covariance by the inverse of its Cholesky factor, after adding the ridge.
func (g *gaussians) whiten(covariance matrix) (logDet float64, ok bool) {
	var trace float64
	for i := range covariance.Rows {
		trace += row(covariance, i)[i]
	}
	if trace == 0 {
		trace = 1 // every class is one point, so any round spread will do
	}
	for i := range covariance.Rows {
		row(covariance, i)[i] += ridge * trace / float64(covariance.Rows)
	}
	if !kernel.Cholesky(covariance) {
		return 0, false
	}
	for i := range covariance.Rows {
		logDet += 2 * math.Log(row(covariance, i)[i])
	}
	kernel.InvertLower(covariance)
	return logDet, true
}

func (g *gaussians) bound(logLikelihoods matrix) matrix {
	for k, count := range g.counts {
		for i, v := range row(logLikelihoods, k) {
			if count == 0 || !(math.Abs(v) < -farthest) {
				row(logLikelihoods, k)[i] = farthest
			}
		}
	}
	return logLikelihoods
}
