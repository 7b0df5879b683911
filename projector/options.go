package projector

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
)

// DefaultMinGain is a value for [Options.MinGain] under which a quiet stream
// makes no new versions.
const DefaultMinGain = 0.02

// ErrTooFewRows is wrapped by the error of [Fit] while fewer than two classes
// have enough rows.
var ErrTooFewRows = errors.New("too few rows")

// Options say what to fit. Only Dims is required.
type Options struct {
	// Dims is R, the width of the output. It must be below the number of features.
	Dims int
	// Method is one of [Methods]. The default is "auto".
	Method string
	// ClassOne is the label that the two-class methods take as class 1. The
	// default is the first in sorted order. Until the class named has enough
	// rows, the error is [ErrTooFewRows].
	ClassOne string
	// Priorities multiply the priors of the classes that they name. Each must be
	// above 0. A label that has not been seen yet is noted in the diagnostics.
	Priorities map[string]float64
	// Shrinkage, from 0 to 1, moves each class's covariance toward the pooled
	// one and then toward the pooled variances. Nil chooses it from the data.
	Shrinkage *float64
	// Start, for "gradient" only, is the matrix to climb from: R rows, with a
	// number for each feature of the set. The default is both of the paper's
	// algorithms.
	Start [][]float64
	// Previous is the model in use. The result is turned onto its axes, so
	// that whatever was trained on its output keeps working.
	Previous *Model
	// MinGain is the gain below which Previous's matrix and version are kept.
	// For "auto" with a sample, that is the relative fall in the loss on
	// held-out rows. Otherwise it is the rise in the logarithm of
	// [Diagnostics.KL]. A gain that may be noise does not count either. Zero
	// publishes every refit.
	MinGain float64
	// Outliers are wild rows that were left out of the set. With a sample, "auto"
	// keeps their output small if that costs the other rows next to nothing.
	Outliers [][]float64
}

func (o Options) check(m method, features int) error {
	switch {
	case o.Dims < 1:
		return fmt.Errorf("dims is %d and must be at least 1", o.Dims)
	case o.Dims >= features:
		return fmt.Errorf("dims is %d and must be below the number of features, %d", o.Dims, features)
	case o.Shrinkage != nil && !(*o.Shrinkage >= 0 && *o.Shrinkage <= 1):
		return fmt.Errorf("shrinkage is %g and must be from 0 to 1", *o.Shrinkage)
	case !(o.MinGain >= 0):
		return fmt.Errorf("the least gain is %g and must be 0 or more", o.MinGain)
	}
	for _, label := range slices.Sorted(maps.Keys(o.Priorities)) {
		if priority := o.Priorities[label]; !(priority > 0) || math.IsInf(priority, 1) {
			return fmt.Errorf("class %s has priority %g, and a priority must be finite and above 0", quote(label), priority)
		}
	}
	if err := checkMatrix(o.Outliers, len(o.Outliers), features); err != nil {
		return fmt.Errorf("the outliers' %w", err)
	}
	if o.Start != nil {
		if m.name != "gradient" {
			return fmt.Errorf("method %s takes no start; only gradient does", m.name)
		}
		if err := checkMatrix(o.Start, o.Dims, features); err != nil {
			return fmt.Errorf("the start %w", err)
		}
	}
	if o.Previous != nil {
		if err := o.Previous.validate(); err != nil {
			return fmt.Errorf("the previous model is invalid: %w", err)
		}
		if width := len(o.Previous.Matrix); width != o.Dims {
			return fmt.Errorf("dims is %d and the previous model has %d; a refit keeps the width", o.Dims, width)
		}
	}
	return nil
}
