package kernel

import "gonum.org/v1/gonum/floats"

// A Block gathers rows in the layout that [Triangle.AddProducts] reads: panel
// after panel, each holding 8 columns of every row.
//
// Rows are kept relative to the first, the origin. That keeps the small
// differences between features far from zero, and makes a constant feature
// exactly zero.
type Block struct {
	data   []float64
	origin []float64
	rows   int
	height int // rows that a panel has room for, with the spare one

	// Arguments of the routines, which would otherwise be allocated for each call.
	steps steps
	mean  [lanes]float64
}

// NewBlock returns a block with room for the given rows, and a spare one for [Block.Put].
func NewBlock(columns, rows int) *Block {
	height := rows + 1
	return &Block{
		data:   make([]float64, panelsFor(columns)*height*lanes),
		origin: make([]float64, columns),
		height: height,
		steps:  steps{aRow: 1, aDepth: lanes, bDepth: lanes, bPanel: height * lanes, cRow: lanes, cPanel: tileSize},
	}
}

// BlockBytes returns the memory that NewBlock takes.
func BlockBytes(columns, rows int) int64 {
	return 8 * (int64(panelsFor(columns))*int64(rows+1)*lanes + int64(columns))
}

// Len returns the number of rows held.
func (b *Block) Len() int { return b.rows }

// Cap returns the number of rows that [Append] has room for.
func (b *Block) Cap() int { return b.height - 1 }

// Reset empties the block.
func (b *Block) Reset() { b.rows = 0 }

// Append adds the rows that index names, at least one, for which the block must have room.
func Append[T Float](b *Block, rows []T, index []int32) {
	if b.rows+len(index) > b.Cap() {
		panic("kernel: the rows do not fit the block")
	}
	if d := len(b.origin); b.rows == 0 {
		for j, x := range rows[int(index[0])*d:][:d] {
			b.origin[j] = float64(x)
		}
	}
	gather(b.data[b.rows*lanes:], lanes, b.height*lanes, rows, index, b.origin)
	b.rows += len(index)
}

// Center subtracts the rows' mean from each row. That mean is origin + offset,
// left unsummed to keep its precision. The origin is valid until the next Append.
func (b *Block) Center(offset []float64) (origin []float64) {
	if b.rows == 0 {
		panic("kernel: an empty block has no mean")
	}
	for p := range panelsFor(len(b.origin)) {
		active.center(b.panel(p)[:b.rows*lanes], &b.mean)
		copy(offset[p*lanes:], b.mean[:])
	}
	return b.origin
}

// Scale multiplies every row by factor.
func (b *Block) Scale(factor float64) {
	for p := range panelsFor(len(b.origin)) {
		floats.Scale(factor, b.panel(p)[:b.rows*lanes])
	}
}

// Put adds one last row as it is, not relative to the origin.
func (b *Block) Put(row []float64) {
	if b.rows >= b.height || len(row) != len(b.origin) {
		panic("kernel: the row does not fit the block")
	}
	for p := range panelsFor(len(row)) {
		copy(b.panel(p)[b.rows*lanes:][:lanes], row[p*lanes:])
	}
	b.rows++
}

func (b *Block) panel(p int) []float64 { return b.data[p*b.height*lanes:] }
