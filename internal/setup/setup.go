// Package setup turns settings into what the libraries take, alike for the stage and for files.
package setup

import (
	"fmt"
	"os"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/features"
	"github.com/klproj/klproj/pipeline/batch"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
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

// FitOptions returns the options of a fit, with classes named as they are when read from rows.
func FitOptions(s config.Settings) projector.Options {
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

// ClassLimit returns how many classes fit the limits, when the memory budget must hold so many
// copies of the statistics. It is at least 1.
func ClassLimit(s config.Settings, features, copies int) int {
	affordable := s.MaxMemory / stats.ClassBytes(features) / int64(copies)
	return int(max(1, min(affordable, int64(s.MaxClasses))))
}
