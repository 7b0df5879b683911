package kernel

import (
	"math"
	"slices"
)

// An Affine is the map x ↦ matrix·(x − center). It is safe for concurrent use.
type Affine struct {
	center []float64
	panels []float64 // the matrix, transposed and packed
	dims   int
}

// NewAffine copies a matrix with one column for each element of center.
func NewAffine(matrix Matrix, center []float64) *Affine {
	if matrix.Cols != len(center) || len(center) == 0 {
		panic("kernel: the matrix does not match the center")
	}
	return &Affine{center: slices.Clone(center), panels: pack(nil, matrix.T()), dims: matrix.Rows}
}

// Project maps each row of rows to a row of dst. A result that is not finite in
// float32 becomes all NaN. So does that of a row which is not finite, even where
// the matrix is zero, because 0·∞ is NaN.
func Project[T Float](f *Affine, dst []float32, rows []T) {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)

	d, panels := len(f.center), panelsFor(f.dims)
	// An odd number of cache lines between rows spreads them over the cache's sets.
	stride, width := (panelsFor(d)|1)*lanes, panels*lanes
	w.a, w.b = resize(w.a, lanes*stride), resize(w.b, lanes*width)
	w.steps = steps{aRow: stride, aDepth: 1, bDepth: lanes, bPanel: d * lanes, cRow: width, cPanel: lanes}
	shifted, products := w.a, w.b

	for n, out := len(rows)/d, dst; n > 0; n -= lanes {
		height := min(lanes, n)
		gather(shifted, stride, lanes, rows, inOrder[:height], f.center)
		clear(products)
		if height <= fewRows {
			f.addRows(products, shifted, stride, height)
		} else {
			for p := 0; p < panels; p += tilePanels {
				addTile(products[p*lanes:], shifted, f.panels[p*d*lanes:], min(tilePanels, panels-p), d, &w.steps)
			}
		}
		narrow(out, f.dims, products, height)
		rows, out = rows[height*d:], out[height*f.dims:]
	}
	if Bounded(dst) {
		return
	}
	for row := range slices.Chunk(dst, f.dims) {
		if !Bounded(row) {
			for j := range row {
				row[j] = float32(math.NaN())
			}
		}
	}
}

// A tile costs the same however few of its rows are wanted.
const fewRows = 4

// addRows does a tile's work one row at a time.
func (f *Affine) addRows(products, shifted []float64, stride, rows int) {
	d, panels := len(f.center), panelsFor(f.dims)
	for i := range rows {
		for p := range panels {
			active.row((*[lanes]float64)(products[(i*panels+p)*lanes:]), shifted[i*stride:][:d], f.panels[p*d*lanes:][:d*lanes])
		}
	}
}

var inOrder = [lanes]int32{0, 1, 2, 3, 4, 5, 6, 7}

// narrow rounds rows of whole panels to rows of dims float32. It may write to all of dst.
func narrow(dst []float32, dims int, src []float64, rows int) {
	width := len(src) / lanes
	if len(dst) >= (lanes-1)*dims+width {
		active.narrow(dst, dims, src)
		return
	}
	for i := range rows {
		narrowRow(dst[i*dims:][:dims], src[i*width:])
	}
}
