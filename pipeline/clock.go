package pipeline

import (
	"math"
	"slices"
	"time"
)

const (
	// Fading goes in steps, because each one touches every covariance.
	stepsPerHalfLife = 32
	// witnesses is how many messages in a row must agree to start the clock, or to move it by
	// more than a half-life. Three outvote a wild timestamp even if its message is sent twice.
	witnesses = 3
	// resetAfter is how many messages in a row, all far in the past, set the clock back.
	resetAfter = 64
)

// clock is a partition's time, in milliseconds, as its record timestamps tell it.
type clock struct {
	Now    int64   `json:"now"` // zero until it has started
	Recent []int64 `json:"recent"`
	Behind int     `json:"behind"`
}

// advance takes in a message's timestamp and returns the factor by which earlier rows fade.
func (c *clock) advance(timestamp time.Time, halfLife time.Duration) float64 {
	t := timestamp.UnixMilli()
	if halfLife == 0 || t <= 0 {
		return 1
	}
	if len(c.Recent) >= witnesses {
		c.Recent = slices.Delete(c.Recent, 0, 1)
	}
	c.Recent = append(c.Recent, t)

	before, reach := c.Now, halfLife.Milliseconds()
	if c.Behind++; before-t <= reach {
		c.Behind = 0
	}
	switch {
	case len(c.Recent) < witnesses:
		return 1
	case before == 0 || c.Behind >= resetAfter:
		c.Now, c.Behind = slices.Sorted(slices.Values(c.Recent))[witnesses/2], 0
		return 1
	case t-before > reach:
		t = slices.Min(c.Recent)
	}
	c.Now = max(before, t)
	return fading(before, c.Now, halfLife)
}

// fading is the factor by which weights fade between two times. The steps lie on one grid for
// all partitions, so that fading at once and fading bit by bit agree.
func fading(from, to int64, halfLife time.Duration) float64 {
	if to <= from {
		return 1
	}
	step := func(t int64) float64 {
		return math.Floor(float64(t) * stepsPerHalfLife / float64(halfLife.Milliseconds()))
	}
	return math.Exp2((step(from) - step(to)) / stepsPerHalfLife)
}
