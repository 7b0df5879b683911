package projector

import "errors"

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
	// default is the first in sorted order.
	ClassOne string
	// Priorities multiply the priors of the classes that they name. Zero leaves
	// a class out of the fit. A label that has not been seen is ignored.
	Priorities map[string]float64
	// Shrinkage, from 0 to 1, moves each class's covariance toward the pooled
	// one and then toward the pooled variances. Nil chooses it from the data.
	Shrinkage *float64
	// Previous is the model in use. The result is turned onto its axes, so
	// that whatever was trained on its output keeps working.
	Previous *Model
	// MinGain is the rise in the logarithm of [Diagnostics.KL] below which
	// Previous's matrix and version are kept. Zero publishes every refit.
	MinGain float64
}
