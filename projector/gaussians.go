package projector

import (
	"context"
	"errors"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

var errSingular = errors.New("a covariance is not positive definite")

// gaussians are K normal distributions in n dimensions. Each covariance is one
// row of n² numbers, so that a sum over all pairs of classes is a matrix product.
type gaussians struct {
	means       matrix // K × n
	covariances matrix // K × n²
}

func newGaussians(classes, n int) gaussians {
	return gaussians{zeros(classes, n), zeros(classes, n*n)}
}

func (g gaussians) count() int { return g.means.Rows }

func (g gaussians) dims() int { return g.means.Cols }

func (g gaussians) covariance(k int) matrix { return square(g.covariances, k, g.dims()) }

// square views row k of m as n × n.
func square(m matrix, k, n int) matrix { return kernel.RowMajor(n, n, row(m, k)) }

// project returns the distributions of b·x. It also returns b·Σₖ for each class,
// one above another, which is the costly part of a gradient.
func (g gaussians) project(b matrix) (out gaussians, products matrix) {
	r := b.Rows
	products = zeros(g.count()*r, g.dims())
	for k := range g.count() {
		kernel.MulAdd(rowRange(products, k*r, (k+1)*r), 1, b, g.covariance(k))
	}
	out = gaussians{mul(g.means, b.T()), kernel.RowMajor(g.count(), r*r, mul(products, b.T()).Data)}
	for k := range g.count() {
		symmetrize(out.covariance(k))
	}
	return out, products
}

// offsets sets row i of dst to μᵢ − μⱼ.
func (g gaussians) offsets(dst matrix, j int) {
	for i := range g.count() {
		floats.SubTo(row(dst, i), row(g.means, i), row(g.means, j))
	}
}

// pairs holds KL(i‖j) = D_μ + D_Σ for every ordered pair of classes, in row j and column i.
type pairs struct {
	dMu, dSigma matrix
	// precisions are the inverse covariances of the last block of classes.
	precisions matrix
}

func (p pairs) kl(i, j int) float64 { return at(p.dMu, j, i) + at(p.dSigma, j, i) }

// compare finds the divergence of every pair, holding at most block inverses at a time.
func (g gaussians) compare(ctx context.Context, block int) (pairs, error) {
	count, n := g.count(), g.dims()
	p := pairs{dMu: zeros(count, count), dSigma: zeros(count, count)}
	logDets := make([]float64, count)
	offsets, solved := zeros(count, n), zeros(count, n)
	for first := 0; first < count; first += block {
		last := min(first+block, count)
		p.precisions = zeros(last-first, n*n)
		for j := first; j < last; j++ {
			if err := ctx.Err(); err != nil {
				return pairs{}, err
			}
			precision := square(p.precisions, j-first, n)
			var ok bool
			if logDets[j], ok = invert(precision, g.covariance(j)); !ok {
				return pairs{}, errSingular
			}
			g.offsets(offsets, j)
			kernel.Mul(solved, offsets, precision)
			for i := range count {
				row(p.dMu, j)[i] = max(0, floats.Dot(row(offsets, i), row(solved, i))/2)
			}
		}
		// The trace of a product of symmetric matrices is the dot product of their elements.
		kernel.Mul(rowRange(p.dSigma, first, last), p.precisions, g.covariances.T())
	}
	for j := range count {
		for i, trace := range row(p.dSigma, j) {
			row(p.dSigma, j)[i] = max(0, (logDets[j]-logDets[i]+trace-float64(n))/2)
		}
	}
	return p, nil
}
