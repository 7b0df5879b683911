package projector

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/classify"
	"github.com/klproj/klproj/internal/kernel"
)

const (
	// The mixture critic has at most mostCentres in a class and mostUnits in all, and fewer if the
	// sample has under rowsPerUnit rows for each.
	mostCentres, mostUnits, rowsPerUnit = 12, 96, 25
	// The quadratic critic is left out if it would have more weights than this.
	mostQuadraticWeights = 1 << 15
	// pullPerRidge is the ratio of a refinement's two penalties.
	pullPerRidge = 4
)

// A refinement moves directions so that three critics classify sampled rows better. Its point is
// the directions in the whitened space, followed by each critic's parameters.
type refinement struct {
	*problem
	rows    classify.Rows
	columns matrix // the rows' values, transposed
	start   matrix // whitened
	critics []critic
	// The penalties on moving from the start, and on large weights of scaled features.
	pull, ridge float64
}

func (p *problem) newRefinement(sample sampledRows, start matrix) *refinement {
	f := &refinement{problem: p, rows: sample.Rows, columns: clone(sample.Values.T()), start: p.toWhitened(start)}
	f.rows.Weight = floats.ScaleTo(slices.Clone(sample.Weight), 1/floats.Sum(sample.Weight), sample.Weight)
	f.ridge = float64(len(p.varying)) * floats.Dot(f.rows.Weight, f.rows.Weight) // features for each effective row
	f.pull = pullPerRidge * f.ridge

	output, classes := f.rows.With(mul(sample.Values, start.T())), len(p.labels)
	centres := min(len(sample.Class)/rowsPerUnit/classes, mostUnits/classes, mostCentres)
	f.critics = []critic{newMixtureCritic(output, centres, false), newMixtureCritic(output, 1, true)}
	if classes*quadraticTerms(start.Rows) <= mostQuadraticWeights {
		f.critics = append(f.critics, newQuadraticCritic(output))
	}
	return f
}

// firstPoint returns the start, with the critics as they were made.
func (f *refinement) firstPoint() []float64 {
	point := slices.Clone(f.start.Data)
	for _, c := range f.critics {
		point = append(point, make([]float64, c.parameters())...)
	}
	return point
}

func (f *refinement) directions(point []float64) matrix {
	return kernel.RowMajor(f.start.Rows, f.start.Cols, point)
}

// loss returns the critics' losses with the penalties, and sets its gradient.
func (f *refinement) loss(point, gradient []float64) (float64, error) {
	a, r, n := f.directions(point), f.start.Rows, f.columns.Cols
	b, z, dz := f.toScaled(a), zeros(r+1, n), zeros(r+1, n)
	kernel.MulAdd(rowRange(z, 0, r), 1, b, f.columns)
	floats.AddConst(1, row(z, r))

	clear(gradient)
	loss, at := f.ridge*floats.Dot(b.Data, b.Data), len(a.Data)
	for _, c := range f.critics {
		part, err := c.loss(z, dz, point[at:][:c.parameters()], gradient[at:][:c.parameters()])
		if err != nil {
			return 0, err
		}
		loss, at = loss+part, at+c.parameters()
	}
	db := mul(rowRange(dz, 0, r), f.rows.Values)
	floats.AddScaled(db.Data, 2*f.ridge, b.Data)
	kernel.Mul(f.directions(gradient), db, f.whitenerT)
	for i, x := range a.Data {
		move := x - f.start.Data[i]
		loss += f.pull * move * move
		gradient[i] += 2 * f.pull * move
	}
	return loss, nil
}

// refine returns better directions than start, both in the scaled space.
func (p *problem) refine(ctx context.Context, sample sampledRows, start matrix, evaluations int) (matrix, error) {
	f := p.newRefinement(sample, start)
	point, _, err := minimize(ctx, f.loss, f.firstPoint(), evaluations)
	if err != nil {
		return matrix{}, err
	}
	// The lengths that the critics found are kept. The axes become the output's principal ones,
	// which suits models that split on one axis at a time.
	b, _ := p.unitLength(p.toScaled(f.directions(point)))
	_, axes, err := eigen(symmetrize(mul(b, p.total(), b.T())))
	if err != nil {
		return matrix{}, err
	}
	return mul(axes, b), nil
}

// unitLength scales directions so that the output's greatest variance within classes is 1, if it has any.
func (p *problem) unitLength(b matrix) (scaled matrix, ok bool) {
	a := p.toWhitened(b)
	variances, _, err := eigen(symmetrize(mul(a, a.T())))
	if err != nil || !(variances[0] > 0) {
		return b, false
	}
	scaled = clone(b)
	floats.Scale(1/math.Sqrt(variances[0]), scaled.Data)
	return scaled, true
}
