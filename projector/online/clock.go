package online

import (
	"math"
	"slices"
	"time"
)

const (
	// Fading goes in steps, because each one touches every covariance.
	stepsPerHalfLife = 32
	// witnesses is how many batches in a row must agree to start the clock, or to move it by
	// more than a half-life. Three outvote a wild timestamp even if its batch is sent twice.
	witnesses = 3
	// The clock is set back once the batches in a row that are far behind it number leastBehind,
	// and behindPerOnTime for each that has agreed with it. A clock that a few wild timestamps
	// have moved is soon put right, and a replay beside real traffic does not move it.
	leastBehind     = 64
	behindPerOnTime = 16
	mostOnTime      = 4096
)

// clock is a learner's time, in milliseconds, as the timestamps of its batches tell it.
type clock struct {
	now    int64 // zero until it has started
	recent []int64
	behind int64
	onTime int64 // batches since it started or leapt
	left   int64 // the time that it was set back from; nothing fades on the way there again
}

// advance takes in a batch's timestamp. It returns the factor by which earlier rows fade, and the
// weight of the batch's own rows, which is below 1 if they are late.
func (c *clock) advance(timestamp time.Time, halfLife time.Duration) (fade, weight float64) {
	t := timestamp.UnixMilli()
	if halfLife == 0 || t <= 0 {
		return 1, 1
	}
	if len(c.recent) >= witnesses {
		c.recent = slices.Delete(c.recent, 0, 1)
	}
	c.recent = append(c.recent, t)

	from, reach := c.now, halfLife.Milliseconds()
	if c.behind++; from-t <= reach {
		c.behind, c.onTime = 0, min(c.onTime+1, mostOnTime)
	}
	switch agreed := slices.Sorted(slices.Values(c.recent)); {
	case len(agreed) < witnesses:
	case from == 0 || c.behind >= max(leastBehind, behindPerOnTime*c.onTime):
		c.left, c.now, c.behind, c.onTime = max(c.left, from), agreed[witnesses/2], 0, witnesses
		from = c.now
	case t-from <= reach:
		c.now = max(from, t)
	case agreed[0]-from <= reach:
		c.now = max(from, agreed[0])
	default:
		c.now, c.onTime = agreed[0], witnesses
		if c.left-c.now <= reach {
			from, c.left = max(from, c.left), 0
		}
	}
	return fading(from, c.now, halfLife), fading(t, c.now, halfLife)
}

// latest is the time to which the learner's rows have faded. A clock that has not started may
// age its own rows in a merge, though not those of other learners.
func (c *clock) latest() int64 {
	if c.now == 0 && len(c.recent) > 0 {
		return slices.Max(c.recent)
	}
	return c.now
}

// fading is the factor by which weights fade between two times. The steps lie on one grid for
// all learners, so that fading at once and fading bit by bit agree.
func fading(from, to int64, halfLife time.Duration) float64 {
	if to <= from || from == 0 || halfLife == 0 {
		return 1
	}
	step := func(t int64) float64 {
		return math.Floor(float64(t) * stepsPerHalfLife / float64(halfLife.Milliseconds()))
	}
	return math.Exp2((step(from) - step(to)) / stepsPerHalfLife)
}
