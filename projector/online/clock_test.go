package online

import (
	"math"
	"slices"
	"testing"
	"time"
)

// weightAfter returns what is left of a row learned with the third of these timestamps, which
// are in half-lives.
func weightAfter(halfLives ...float64) float64 {
	var c clock
	start, weight := time.UnixMilli(1_800_000_000_000).Truncate(time.Hour), 1.0
	for _, t := range halfLives {
		fade, _ := c.advance(start.Add(time.Duration(t*float64(time.Hour))), time.Hour)
		weight *= fade
	}
	return weight
}

func TestClock(t *testing.T) {
	const wild = 100_000
	for name, c := range map[string]struct {
		times []float64
		want  float64
	}{
		"steady":                    {[]float64{0, 0, 0, 0.5, 1, 1.5, 2}, 0.25},
		"late messages":             {[]float64{0, 0, 0, 1, 0.5, -5, 1.5, 2}, 0.25},
		"a wild future":             {[]float64{0, 0, 0, wild, 1, 2}, 0.25},
		"a wild future sent twice":  {[]float64{0, 0, 0, wild, wild, 1, 2}, 0.25},
		"a wild past":               {[]float64{0, 0, 0, -wild, 1, 2}, 0.25},
		"a wild future first":       {[]float64{wild, 0, 0, 1, 2}, 0.25},
		"a wild past first":         {[]float64{-wild, 0, 0, 1, 2}, 0.25},
		"no timestamps between":     {[]float64{0, 0, 0, -5 * wild, -5 * wild, -5 * wild, 1}, 0.5},
		"a real pause":              {[]float64{0, 0, 0, 3, 3, 3}, 0.125},
		"a sparse stream":           {[]float64{0, 0, 0, 2, 4, 6, 8}, 1.0 / 16},
		"time set back":             {slices.Concat([]float64{9, 9, 9}, make([]float64, leastBehind), []float64{1}), 0.5},
		"a replay, then live again": {slices.Concat([]float64{30, 30, 30}, make([]float64, 70), []float64{30, 30, 30, 31}), 0.5},
		"a backfill beside":         {slices.Concat([]float64{9, 9, 9}, slices.Repeat([]float64{0, 0, 0, 9}, 100)), 1},
	} {
		if got := weightAfter(c.times...); math.Abs(got-c.want) > 1e-12 {
			t.Errorf("%s: the weight is %v, want %v", name, got, c.want)
		}
	}
}
