package kernel

import (
	"slices"

	"gonum.org/v1/gonum/floats"
)

const tileSize = lanes * lanes

// A Triangle is a symmetric matrix, stored as the 8×8 tiles on and above its
// diagonal, row of tiles after row. It takes half the memory of a square, and
// an update walks through it in order.
type Triangle struct {
	panels int
	data   []float64
}

// NewTriangle returns an n×n matrix of zeros.
func NewTriangle(n int) *Triangle {
	return &Triangle{panels: panelsFor(n), data: make([]float64, TriangleBytes(n)/8)}
}

// TriangleBytes returns the memory that NewTriangle takes.
func TriangleBytes(n int) int64 {
	panels := int64(panelsFor(n))
	return 8 * tileSize * panels * (panels + 1) / 2
}

// Clone returns a copy.
func (t *Triangle) Clone() *Triangle { return &Triangle{t.panels, slices.Clone(t.data)} }

// At returns element (i, j).
func (t *Triangle) At(i, j int) float64 { return t.data[t.index(min(i, j), max(i, j))] }

// Set sets elements (i, j) and (j, i).
func (t *Triangle) Set(i, j int, v float64) { t.data[t.index(min(i, j), max(i, j))] = v }

// Unpack writes every element, over divisor, to the row-major square dst.
func (t *Triangle) Unpack(dst Matrix, divisor float64) {
	for p := range t.panels {
		for q := p; q < t.panels; q++ {
			tile := t.data[t.tile(p, q):][:tileSize]
			for i := p * lanes; i < min((p+1)*lanes, dst.Rows); i++ {
				for j := max(i, q*lanes); j < min((q+1)*lanes, dst.Cols); j++ {
					v := tile[i%lanes*lanes+j%lanes] / divisor
					dst.Data[i*dst.RowStep+j], dst.Data[j*dst.RowStep+i] = v, v
				}
			}
		}
	}
}

// Scale multiplies every element by factor.
func (t *Triangle) Scale(factor float64) { floats.Scale(factor, t.data) }

// AddScaled adds factor·other.
func (t *Triangle) AddScaled(factor float64, other *Triangle) {
	floats.AddScaled(t.data, factor, other.data)
}

// AddProducts adds xxᵀ for every row x of the block: the symmetric rank-k update.
func (t *Triangle) AddProducts(b *Block) {
	if b.rows == 0 {
		return
	}
	for p := range t.panels {
		for q := p; q < t.panels; q += tilePanels {
			addTile(t.data[t.tile(p, q):], b.panel(p), b.panel(q), min(tilePanels, t.panels-q), b.rows, &b.steps)
		}
	}
}

// tile returns where the tile in row p and column q ≥ p starts.
func (t *Triangle) tile(p, q int) int { return (p*t.panels - p*(p+1)/2 + q) * tileSize }

func (t *Triangle) index(i, j int) int { return t.tile(i/lanes, j/lanes) + i%lanes*lanes + j%lanes }
