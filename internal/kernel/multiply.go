package kernel

import (
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
)

const (
	// packedDepth keeps three panels of B in the first-level cache, and packedRows
	// keeps the part of A that meets them in the second.
	packedDepth = 128
	packedRows  = 512
	// With up to thinRows rows in A, copying B would cost as much as the product.
	// It is read in place, thinDepth rows at a time: few enough for the prefetcher.
	thinRows  = 32
	thinDepth = 16
)

// Mul sets c = a·b. The rows of c must be contiguous, and c must not overlap a or b.
// For a thin product it is fastest with the thin matrix as a, and b not transposed.
func Mul(c, a, b Matrix) {
	if c.Cols > 0 {
		for i := range c.Rows {
			clear(c.row(i))
		}
	}
	MulAdd(c, 1, a, b)
}

// MulAdd adds alpha·a·b to c, under the conditions of [Mul].
func MulAdd(c Matrix, alpha float64, a, b Matrix) { multiply(c, alpha, a, b, false) }

// RankK adds alpha·aᵀa to the symmetric matrix c in half the time of [MulAdd].
// It reads the upper triangle of c and writes both.
func RankK(c Matrix, alpha float64, a Matrix) {
	multiply(c, alpha, a.T(), a, true)
	for top := 0; top < c.Rows; top += lanes {
		for j := top + 1; j < c.Cols; j++ {
			for i := top; i < min(top+lanes, j); i++ {
				c.Data[j*c.RowStep+i] = c.Data[i*c.RowStep+j]
			}
		}
	}
}

// workspace is the scratch memory of one product or projection.
type workspace struct {
	a, b  []float64
	tile  [tilePanels * tileSize]float64
	steps steps
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// multiply adds alpha·a·b to c. With upper, it skips tiles wholly below the diagonal.
func multiply(c Matrix, alpha float64, a, b Matrix, upper bool) {
	if a.Cols != b.Rows || c.Rows != a.Rows || c.Cols != b.Cols || c.ColStep != 1 {
		panic("kernel: the shapes of a product do not match")
	}
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)

	depth, inPlace := packedDepth, a.Rows <= thinRows && b.ColStep == 1
	if inPlace {
		depth = thinDepth
	}
	for k := 0; k < a.Cols; k += depth {
		end := min(k+depth, a.Cols)
		for top := 0; top < c.Rows; top += packedRows {
			bottom := min(top+packedRows, c.Rows)
			w.a = pack(w.a, a.Slice(top, bottom, k, end).T())
			if alpha != 1 {
				floats.Scale(alpha, w.a)
			}
			for left := 0; left < c.Cols; left += tilePanels * lanes {
				right, stop := min(left+tilePanels*lanes, c.Cols), bottom
				if upper {
					stop = min(bottom, right)
				}
				if stop > top {
					w.addStrip(c.Slice(top, stop, left, right), b.Slice(k, end, left, right), inPlace)
				}
			}
		}
	}
}

// addStrip adds to c, which is one tile wide, the product of the packed rows of A with b.
func (w *workspace) addStrip(c, b Matrix, inPlace bool) {
	s, panels, depth, whole := &w.steps, panelsFor(c.Cols), b.Rows, c.Cols%lanes == 0
	*s = steps{aRow: 1, aDepth: lanes, bDepth: b.RowStep, bPanel: lanes, cPanel: lanes}
	if !inPlace || !whole {
		w.b = pack(w.b, b)
		b.Data, s.bDepth, s.bPanel = w.b, lanes, depth*lanes
	}
	for i := 0; i < c.Rows; i += lanes {
		if whole && i+lanes <= c.Rows {
			s.cRow = c.RowStep
			addTile(c.Data[i*c.RowStep:], w.a[i*depth:], b.Data, panels, depth, s)
			continue
		}
		// A tile that overhangs c is computed aside.
		s.cRow = tilePanels * lanes
		rows := min(lanes, c.Rows-i)
		for r := range rows {
			copy(w.tile[r*s.cRow:], c.row(i+r))
		}
		addTile(w.tile[:], w.a[i*depth:], b.Data, panels, depth, s)
		for r := range rows {
			copy(c.row(i+r), w.tile[r*s.cRow:])
		}
	}
}

// pack copies m into panels, one after another, padding the last with zeros.
func pack(dst []float64, m Matrix) []float64 {
	size := m.Rows * lanes
	dst = resize(dst, panelsFor(m.Cols)*size)
	for left := 0; left < m.Cols; left += lanes {
		panel, width := dst[left*m.Rows:][:size], min(lanes, m.Cols-left)
		if width == lanes && m.ColStep == 1 {
			for k := range m.Rows {
				row := [lanes]float64(m.Data[k*m.RowStep+left:])
				*(*[lanes]float64)(panel[k*lanes:]) = row
			}
			continue
		}
		if width < lanes {
			clear(panel)
		}
		for j := range width {
			column := m.Data[(left+j)*m.ColStep:]
			for to, from := j, 0; to < len(panel); to, from = to+lanes, from+m.RowStep {
				panel[to] = column[from]
			}
		}
	}
	return dst
}

func resize(x []float64, n int) []float64 { return slices.Grow(x[:0], n)[:n] }
