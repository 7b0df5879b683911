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

	for n := len(rows) / d; n > 0; n -= lanes {
		height := min(lanes, n)
		for i := range height {
			shift(shifted[i*stride:], lanes, rows[i*d:][:d], f.center)
		}
		if height == 1 {
			w.steps.aRow = 0 // one line of cache to read, where there would be eight
		}
		clear(products)
		for p := 0; p < panels; p += tilePanels {
			addTile(products[p*lanes:], shifted, f.panels[p*d*lanes:], min(tilePanels, panels-p), d, &w.steps)
		}
		for i := range height {
			narrow(dst[i*f.dims:][:f.dims], products[i*width:])
		}
		rows, dst = rows[height*d:], dst[height*f.dims:]
	}
}

func narrow(dst []float32, src []float64) {
	const exponent, carry = 0x7f800000, 0x00800000
	var overflow uint32 // its top bit is set by an exponent of all ones: NaN or ±∞
	for j, v := range src[:len(dst)] {
		dst[j] = float32(v)
		overflow |= math.Float32bits(float32(v))&exponent + carry
	}
	if overflow>>31 != 0 {
		for j := range dst {
			dst[j] = float32(math.NaN())
		}
	}
}
