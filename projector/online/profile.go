package online

import (
	"math"
	"slices"

	"github.com/klproj/klproj/internal/kernel"
)

const (
	// A profile measures its first measuredRows rows, and then one in measureEvery. That is prime,
	// so that it does not keep step with classes that come in turn.
	measuredRows = 1024
	measureEvery = 61

	// The margin beyond a column's range, as column.margin describes it.
	lightTail   = 4
	leastWidths = 2
	mostReaches = 1000
	fewRows     = 32
	// A constant column admits any value within so many times its own, or within so many of zero.
	constantMargin = 1e9
	// Values that differ only as float32 rounds them are never apart.
	roundingMargin = 1e-6
)

// A profile describes the honest values of each feature: their exact range, and roughly their mean and spread.
type profile struct {
	rows, measured int64
	low, high      []float64
	mean, squares  []float64 // of the rows measured
	// refused counts the wild values that were discarded, and refusedRows their rows.
	refused     []int64
	refusedRows int64
}

func newProfile(d int) profile {
	return profile{
		low: slices.Repeat([]float64{math.Inf(1)}, d), high: slices.Repeat([]float64{math.Inf(-1)}, d),
		mean: make([]float64, d), squares: make([]float64, d), refused: make([]int64, d),
	}
}

// count adds a row, and reports whether it is one to measure.
func (p *profile) count() bool {
	p.rows++
	return p.rows <= measuredRows || p.rows%measureEvery == 0
}

func measure[T kernel.Float](p *profile, row []T) {
	p.measured++
	share := 1 / float64(p.measured)
	for j, x := range row {
		delta := float64(x) - p.mean[j]
		p.mean[j] += delta * share
		p.squares[j] += delta * delta * (1 - share)
	}
}

func extend[T kernel.Float](p *profile, row []T) {
	for j, v := range row {
		if x := float64(v); x < p.low[j] || x > p.high[j] {
			p.low[j], p.high[j] = min(p.low[j], x), max(p.high[j], x)
		}
	}
}

func (p *profile) refuse(strays []int) {
	p.refusedRows++
	for _, j := range strays {
		p.refused[j]++
	}
}

// merge adds another profile, whose feature order[j] is feature j.
func (p *profile) merge(other *profile, order []int) {
	for j, from := range order {
		c := p.column(j).join(other.column(from))
		p.low[j], p.high[j], p.mean[j], p.squares[j] = c.low, c.high, c.mean, c.squares
		p.refused[j] += other.refused[from]
	}
	p.rows, p.measured, p.refusedRows = p.rows+other.rows, p.measured+other.measured, p.refusedRows+other.refusedRows
}

// A column is a profile's part for one feature.
type column struct {
	rows, measured           float64
	low, high, mean, squares float64
	refused, refusedRows     float64
}

func emptyColumn() column { return column{low: math.Inf(1), high: math.Inf(-1)} }

func (p *profile) column(j int) column {
	return column{float64(p.rows), float64(p.measured), p.low[j], p.high[j], p.mean[j], p.squares[j], float64(p.refused[j]), float64(p.refusedRows)}
}

func (c column) join(other column) column {
	if other.measured > 0 {
		delta, share := other.mean-c.mean, other.measured/(c.measured+other.measured)
		c.squares += other.squares + delta*delta*share*c.measured
		c.mean += delta * share
	}
	c.rows, c.measured = c.rows+other.rows, c.measured+other.measured
	c.refused, c.refusedRows = c.refused+other.refused, c.refusedRows+other.refusedRows
	c.low, c.high = min(c.low, other.low), max(c.high, other.high)
	return c
}

func (c *column) add(values ...float64) {
	for _, x := range values {
		*c = c.join(column{rows: 1, measured: 1, low: x, high: x, mean: x})
	}
}

func (c column) constant() bool { return c.low == c.high }

// admits reports whether a value is within the range, or within the margin beyond it.
func (c column) admits(x float64) bool {
	switch {
	case c.rows == 0:
		return false
	case x > c.high:
		return x-c.high <= c.margin(c.high-c.mean)
	case x < c.low:
		return c.low-x <= c.margin(c.mean-c.low)
	}
	return true
}

// margin is how far a new extreme may lie beyond the last, on a side where the values reach so far
// from their mean. A side that reaches t standard deviations gets t²/4 times its reach again, so a
// heavy tail has room to grow. A light tail counts as t = 4, which gives 16 standard deviations.
func (c column) margin(reach float64) float64 {
	if c.constant() {
		return constantMargin * max(math.Abs(c.low), 1)
	}
	width := c.high - c.low
	// The rows that were measured may have missed the extremes.
	spread := max(math.Sqrt(c.squares/c.measured), width/2/math.Sqrt(c.rows))
	t := max(reach/spread, lightTail)
	margin := max(t*spread*min(t*t/lightTail, mostReaches), leastWidths*width)
	few := fewRows / c.rows
	return max(margin*(1+few*few), roundingMargin*math.Abs(c.mean))
}

func (p profile) clone() profile {
	p.low, p.high, p.refused = slices.Clone(p.low), slices.Clone(p.high), slices.Clone(p.refused)
	p.mean, p.squares = slices.Clone(p.mean), slices.Clone(p.squares)
	return p
}
