package projector

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/kernel"
)

const (
	// Damping is worth so much of the held-out loss, which is under a point of accuracy.
	dampingPrice = 0.015
	// A row so many standard deviations out is a fill value, which float32 weights cannot cancel.
	farthestDamped = 1e7
	mostDamped     = 256 // rows
)

// Wild rows are projected like any others, and a few enormous outputs can ruin a model that is
// trained on them. Features are often redundant, so others can take over from those that go wild.
// A damper makes the least change to the directions that brings the wild rows' output within bounds.
type damper struct {
	*problem
	// Whitened directions lose these shares of their parts along these orthonormal axes.
	axes   matrix
	shares []float64
}

// newDamper returns nil if there is nothing to damp in a training set of so many rows.
func (p *problem) newDamper(rows int) *damper {
	var values []float64
	scaled := zeros(1, len(p.varying))
	for _, outlier := range p.outliers[max(len(p.outliers)-mostDamped, 0):] {
		p.scaleRow(scaled.Data, outlier)
		if whitened := mul(scaled, p.whitenerT).Data; floats.Norm(whitened, 2) < farthestDamped {
			values = append(values, floats.ScaleTo(whitened, 1/math.Sqrt(float64(rows)), whitened)...)
		}
	}
	var svd mat.SVD
	if len(values) == 0 || !svd.Factorize(mat.NewDense(len(values)/scaled.Cols, scaled.Cols, values), mat.SVDThinV) {
		return nil
	}
	var v mat.Dense
	svd.VTo(&v)
	d := &damper{p, clone(kernel.View(&v).T()), svd.Values(nil)}
	for i, s := range d.shares {
		d.shares[i] = s * s / (1 + s*s)
	}
	return d
}

// apply takes and returns directions in the scaled space.
func (d *damper) apply(b matrix) matrix {
	a := d.toWhitened(b)
	kernel.MulAdd(a, -1, scaleColumns(mul(a, d.axes.T()), d.shares), d.axes)
	return d.toScaled(a)
}

// damp puts all the entrants through a damper, if that costs the honest rows next to nothing.
func (t *trial) damp(ctx context.Context) (err error) {
	d := t.newDamper(len(t.sample.Class))
	if d == nil {
		return nil
	}
	damped := make([]entrant, len(t.entrants))
	for i, e := range t.entrants {
		damped[i].recipe = e.recipe
		for _, b := range e.directions {
			damped[i].directions = append(damped[i].directions, d.apply(b))
		}
		if damped[i].grades, err = t.grade(ctx, damped[i].directions, damped[i].directions); err != nil {
			return err
		}
	}
	if best(damped).loss() <= best(t.entrants).loss()+dampingPrice {
		t.entrants, t.damper = damped, d
	}
	return nil
}
