// Package setup turns settings into what the libraries take, alike for the stage and for files.
package setup

import (
	"fmt"
	"os"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/features"
	"github.com/klproj/klproj/pipeline/batch"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

// BatchOptions returns the options for reading rows, with the schema file read and checked.
func BatchOptions(s config.Settings) (batch.Options, error) {
	o := batch.Options{
		Label: s.Label, Features: s.Features, Exclude: s.Exclude, Flat: s.Flat,
		MaxFeatures: s.MaxFeatures, MaxBytes: s.MaxDecoded, MaxDepth: s.MaxDepth,
	}
	if s.Schema == "" {
		return o, nil
	}
	var err error
	if o.Schema, err = os.ReadFile(s.Schema); err != nil {
		return o, fmt.Errorf("schema: %w", err)
	}
	if _, err := batch.NewCodec(o); err != nil {
		return o, fmt.Errorf("schema: %s: %w", s.Schema, err)
	}
	return o, nil
}

// fitOptions names classes as they are when read from rows.
func fitOptions(s config.Settings) projector.Options {
	o := projector.Options{
		Dims: s.Dims, Method: s.Method, Shrinkage: s.Shrinkage, MinGain: s.MinGain,
		ClassOne: features.ClassName([]byte(s.ClassOne)),
	}
	if len(s.Priorities) > 0 {
		o.Priorities = map[string]float64{}
	}
	for label, priority := range s.Priorities {
		o.Priorities[features.ClassName([]byte(label))] = priority
	}
	return o
}

// LearnerOptions returns the options of one learner, when the memory budget must hold so many.
func LearnerOptions(s config.Settings, learners int) online.Options {
	return online.Options{
		Fit: fitOptions(s), RefitEvery: s.RefitEvery, HalfLife: s.HalfLife,
		SampleRows: s.SampleRows, KeepOutliers: s.Outliers == config.KeepOutliers,
		MaxClasses: s.MaxClasses, MaxMemory: max(s.MaxMemory/int64(learners), 1),
	}
}

// Learn gives a learner the rows of one batch, in whichever type they came.
func Learn(l *online.Learner, rows batch.Rows, at time.Time) (online.Tally, error) {
	if rows.Float32 != nil {
		return online.AddBatch(l, rows.Float32, rows.Class, rows.Labels, at)
	}
	return online.AddBatch(l, rows.Float64, rows.Class, rows.Labels, at)
}
