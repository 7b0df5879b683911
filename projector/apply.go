package projector

import (
	"fmt"
	"slices"

	"github.com/klproj/klproj/internal/kernel"
)

// A Projection is a model's map, packed for [Apply]. It never changes, and is safe for concurrent use.
type Projection struct {
	features, dims int
	affine         *kernel.Affine
	err            error // why the model has no map
}

// Prepare copies the model's center and matrix into a [Projection]. If their shapes
// disagree, as they never do in a model from Fit or ParseModel, [Apply] says so.
func (m *Model) Prepare() *Projection {
	d, dims := len(m.Center), len(m.Matrix)
	if d == 0 || dims == 0 || slices.ContainsFunc(m.Matrix, func(row []float64) bool { return len(row) != d }) {
		return &Projection{err: fmt.Errorf("the model's matrix is empty or does not match its center of %d elements", d)}
	}
	return &Projection{features: d, dims: dims, affine: kernel.NewAffine(kernel.RowMajor(dims, d, slices.Concat(m.Matrix...)), m.Center)}
}

// Apply projects rows, given one after another, and returns the results one after
// another, in dst's memory if that is large enough. It computes Matrix·(x − Center)
// in float64 and rounds once, so features far from zero lose no precision.
//
// A row with a NaN or infinite feature, or whose result overflows float32, comes out as all NaN.
func Apply[T float32 | float64](p *Projection, dst []float32, rows []T) ([]float32, error) {
	if p.err != nil {
		return dst[:0], p.err
	}
	if p.features == 0 || len(rows)%p.features != 0 {
		return dst[:0], fmt.Errorf("%d values are not whole rows of %d features", len(rows), p.features)
	}
	n := len(rows) / p.features * p.dims
	dst = slices.Grow(dst[:0], n)[:n]
	kernel.Project(p.affine, dst, rows)
	return dst, nil
}
