package online

import (
	"fmt"
	"math"
	"time"

	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

const (
	// DefaultSampleRows is the size of the sample in [Defaults].
	DefaultSampleRows = 6000
	// A sample takes at most sampleBytes, or as much for each DefaultSampleRows of a larger one,
	// and at most a sampleShare of the memory budget.
	sampleBytes = 40 << 20
	sampleShare = 0.25
)

// Options say how to learn. Start from [Defaults].
type Options struct {
	// Fit says what to fit. Its Previous is the model that [Learner.Refit] starts from, if any.
	Fit projector.Options
	// RefitEvery is the longest that [Learner.Refit] goes without fitting new rows.
	RefitEvery time.Duration
	// HalfLife is the time, by the rows' timestamps, in which a row loses half its weight. Zero never forgets.
	HalfLife time.Duration
	// SampleRows bounds the rows kept for refining the method auto. Zero keeps no rows at all, so a
	// wild row must be told from the others as soon as its batch ends.
	SampleRows int
	// KeepOutliers learns wild rows like any others. They are still counted and named.
	KeepOutliers bool
	// MaxClasses bounds the classes, and MaxMemory the bytes of their moments. Zero is no bound.
	MaxClasses int
	MaxMemory  int64
	// Shard must differ between learners that will be merged. It seeds the sample.
	Shard int
}

// Defaults returns the options with which klproj's commands learn a projection of this width.
func Defaults(dims int) Options {
	return Options{
		Fit:        projector.Options{Dims: dims, MinGain: projector.DefaultMinGain},
		RefitEvery: 30 * time.Second,
		SampleRows: DefaultSampleRows,
	}
}

// ClassLimit returns the most classes that a learner of so many features takes. It is at least 1.
func (o Options) ClassLimit(features int) int {
	limit := int64(math.MaxInt32)
	if o.MaxClasses > 0 {
		limit = int64(o.MaxClasses)
	}
	if o.MaxMemory > 0 {
		limit = min(limit, o.MaxMemory/stats.ClassBytes(features))
	}
	return int(max(limit, 1))
}

// SampleLimit returns the most rows in the sample: SampleRows, or fewer if they would take too much memory.
func (o Options) SampleLimit(features int) int {
	budget := sampleBytes * max(1, float64(o.SampleRows)/DefaultSampleRows)
	if o.MaxMemory > 0 {
		budget = min(budget, sampleShare*float64(o.MaxMemory))
	}
	return int(min(float64(o.SampleRows), budget/float64(stats.SampleRowBytes(features)), math.MaxInt32))
}

func (o Options) check() error {
	switch {
	case o.HalfLife != 0 && o.HalfLife < time.Millisecond:
		return fmt.Errorf("the half-life is %v, and must be 0 or at least 1ms", o.HalfLife)
	case o.SampleRows < 0:
		return fmt.Errorf("the sample has %d rows, and must have 0 or more", o.SampleRows)
	}
	return nil
}
