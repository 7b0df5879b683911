package pipeline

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
		weight *= c.advance(start.Add(time.Duration(t*float64(time.Hour))), time.Hour)
	}
	return weight
}

func TestClock(t *testing.T) {
	const wild = 100_000
	for name, c := range map[string]struct {
		times []float64
		want  float64
	}{
		"steady":                   {[]float64{0, 0, 0, 0.5, 1, 1.5, 2}, 0.25},
		"late messages":            {[]float64{0, 0, 0, 1, 0.5, -5, 1.5, 2}, 0.25},
		"a wild future":            {[]float64{0, 0, 0, wild, 1, 2}, 0.25},
		"a wild future sent twice": {[]float64{0, 0, 0, wild, wild, 1, 2}, 0.25},
		"a wild past":              {[]float64{0, 0, 0, -wild, 1, 2}, 0.25},
		"a wild future first":      {[]float64{wild, 0, 0, 1, 2}, 0.25},
		"a wild past first":        {[]float64{-wild, 0, 0, 1, 2}, 0.25},
		"no timestamps between":    {[]float64{0, 0, 0, -5 * wild, -5 * wild, -5 * wild, 1}, 0.5},
		"a real pause":             {[]float64{0, 0, 0, 3, 3, 3}, 0.125},
		"a sparse stream":          {[]float64{0, 0, 0, 2, 4, 6, 8}, 1.0 / 16},
		"time set back":            {slices.Concat([]float64{9, 9, 9}, make([]float64, resetAfter), []float64{1}), 0.5},
		"a backfill beside":        {slices.Concat([]float64{9, 9, 9}, slices.Repeat([]float64{0, 0, 0, 9}, 100)), 1},
	} {
		if got := weightAfter(c.times...); math.Abs(got-c.want) > 1e-12 {
			t.Errorf("%s: the weight is %v, want %v", name, got, c.want)
		}
	}
}

func TestOneWildMessageInAPartitionDoesNotFadeTheOthers(t *testing.T) {
	now := time.UnixMilli(1_800_000_000_000)
	busy := learnedState(t, time.Minute, now, now, now)
	wild := learnedState(t, time.Minute, now.AddDate(100, 0, 0))
	old := learnedState(t, time.Minute, now.Add(-time.Minute))
	set, _, err := merge([]*state{wild, busy, old}, busy.candidates[0].features, time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := set.Moments("a"); got.Rows != 5 || math.Abs(got.Weight-4.5) > 1e-12 {
		t.Errorf("got %d rows of weight %v, want 5 of weight 4.5", got.Rows, got.Weight)
	}
}
