package stats

import (
	"math"
	"slices"

	"github.com/klproj/klproj/internal/kernel"
)

// A class's block starts small and grows as it fills, so that a rare class
// costs little more than its covariance.
const (
	firstBlockRows = 8
	blockGrowth    = 4
	maxBlockRows   = 128
)

// class is the running moments of one label.
type class struct {
	rows   int64   // every row learned, those in the block too
	weight float64 // of the rows outside the block, after fading
	mean   point

	// The covariance is scatter/divisor. Fading changes weight and leaves these two,
	// so it is cheap, and a weight that underflows to zero does not make 0/0.
	scatter *kernel.Triangle
	divisor float64

	block       *kernel.Block // rows not yet in the moments; nil until the first
	blockWeight float64       // of each of them

	sample reservoir
}

// A point is the unevaluated sum high + low. One float64 near 1e8 is only good
// to 1e-8, and that error in a mean would pass into the covariance.
type point struct{ high, low []float64 }

func newPoint(d int) point { return point{make([]float64, d), make([]float64, d)} }

func (p point) clone() point { return point{slices.Clone(p.high), slices.Clone(p.low)} }

func newClass(d int) *class {
	return &class{mean: newPoint(d), scatter: kernel.NewTriangle(d), divisor: 1, sample: newReservoir()}
}

// ClassBytes returns the most memory that one class takes: for d features, a
// little over 4d² + 1,100d bytes.
func ClassBytes(features int) int64 {
	const headers, page = 512, 8 << 10
	arrays := kernel.TriangleBytes(features) + kernel.BlockBytes(features, maxBlockRows) + 16*int64(features)
	return arrays + min(arrays/4, 3*page) + headers // the allocator rounds sizes up
}

// makeRoom leaves the class with a block that has room for a row.
func (c *class) makeRoom(scratch []float64) {
	d := len(c.mean.high)
	if c.block == nil {
		c.block = kernel.NewBlock(d, firstBlockRows)
		return
	}
	c.flush(scratch)
	if rows := c.block.Cap(); rows < maxBlockRows {
		c.block = kernel.NewBlock(d, min(rows*blockGrowth, maxBlockRows))
	}
}

// flush moves the block's rows into the moments, using d elements of scratch.
// It writes nothing if there are none.
func (c *class) flush(scratch []float64) {
	if c.block == nil || c.block.Len() == 0 {
		return
	}
	weight := float64(c.block.Len()) * c.blockWeight
	origin := c.block.Center(scratch)
	if c.blockWeight != 1 {
		c.block.Scale(math.Sqrt(c.blockWeight))
	}
	c.absorb(weight, point{origin, scratch}, scratch)
	c.block.Put(scratch)
	c.scatter.AddProducts(c.block)
	c.block.Reset()
}

// merge adds the moments of another class. Both must be flushed.
func (c *class) merge(other *class, scratch []float64) {
	c.rows += other.rows
	c.sample.merge(other.sample)
	if other.weight == 0 {
		return
	}
	c.absorb(other.weight, other.mean, scratch)
	c.scatter.AddScaled(other.weight/other.divisor, other.scatter)
	between := kernel.NewBlock(len(scratch), 0)
	between.Put(scratch)
	c.scatter.AddProducts(between)
}

// absorb is Welford's update for a group of rows with weight m > 0 and the given mean,
// apart from two terms that the caller must add to the scatter: the group's own,
// and gap·gapᵀ. It sets gap to δ·√(nm/(n+m)); gap may be the same slice as mean.low.
func (c *class) absorb(m float64, mean point, gap []float64) {
	n := c.weight
	if n != c.divisor {
		c.scatter.Scale(n / c.divisor)
	}
	c.weight, c.divisor = n+m, n+m

	// Stepping from the heavier mean keeps the rounding of δ small, even when the
	// lighter one is a faded outlier.
	from, step := c.mean, m/(n+m)
	if m > n {
		from, step = mean, -n/(n+m)
	}
	scale := math.Sqrt(n * (m / (n + m)))
	for j := range gap {
		delta := (mean.high[j] - c.mean.high[j]) + (mean.low[j] - c.mean.low[j])
		c.mean.high[j], c.mean.low[j] = twoSum(from.high[j], from.low[j]+delta*step)
		gap[j] = delta * scale
	}
}

// twoSum returns a+b and its rounding error (Knuth).
func twoSum(a, b float64) (sum, rest float64) {
	sum = a + b
	part := sum - a
	return sum, (a - (sum - part)) + (b - part)
}

// clone copies a flushed class.
func (c *class) clone() *class {
	return &class{rows: c.rows, weight: c.weight, mean: c.mean.clone(), scatter: c.scatter.Clone(), divisor: c.divisor, sample: c.sample.clone()}
}

// reordered copies a flushed class, its feature order[i] becoming feature i.
func (c *class) reordered(order []int) *class {
	out := newClass(len(order))
	out.rows, out.weight, out.divisor, out.sample = c.rows, c.weight, c.divisor, c.sample.reordered(order)
	for i, from := range order {
		out.mean.high[i], out.mean.low[i] = c.mean.high[from], c.mean.low[from]
		for j := i; j < len(order); j++ {
			out.scatter.Set(i, j, c.scatter.At(from, order[j]))
		}
	}
	return out
}
