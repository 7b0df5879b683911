package stats

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/kernel"
)

// Rows within kernel.Limit cannot leave these bounds, and moments within them can be
// merged without overflow. Moments from outside are held to them.
const (
	minWeight     = 1e-100
	maxWeight     = 1e20
	maxMean       = 2 * kernel.Limit
	maxCovariance = 4 * maxMean * maxMean
)

var errTooManyRows = errors.New("the number of rows does not fit in 63 bits")

// Moments describes one class.
type Moments struct {
	// Rows is the number of rows learned. Fading does not change it.
	Rows int64
	// Weight is Rows after fading. At zero, Mean and Covariance are the last that the class had.
	Weight float64
	// Mean has one element for each feature.
	Mean []float64
	// Covariance is the centred sum of squares over Weight, with no Bessel's correction.
	// The row and column of a constant feature are exactly zero.
	Covariance *mat.SymDense
}

// Moments returns a copy of a class's moments, and whether the class exists.
func (s *Set) Moments(label string) (Moments, bool) {
	c, ok := s.classes[label]
	if !ok {
		return Moments{}, false
	}
	c.flush(s.scratch)
	d := len(s.features)
	covariance := make([]float64, d*d)
	c.scatter.Unpack(kernel.RowMajor(d, d, covariance), c.divisor)
	return Moments{c.rows, c.weight, slices.Clone(c.mean.high), mat.NewSymDense(d, covariance)}, true
}

// SetMoments makes a class from known parameters, replacing any with that label.
// It checks their shapes and ranges, but not that the covariance is positive semidefinite.
func (s *Set) SetMoments(label string, m Moments) error {
	d := len(s.features)
	if d == 0 || len(m.Mean) != d || m.Covariance == nil || m.Covariance.SymmetricDim() != d {
		return fmt.Errorf("class %q needs a mean of %d elements and a %d×%d covariance", label, d, d, d)
	}
	c := newClass(d)
	c.rows, c.weight = m.Rows, m.Weight
	copy(c.mean.high, m.Mean)
	for i := range d {
		for j := i; j < d; j++ {
			c.scatter.Set(i, j, m.Covariance.At(i, j))
		}
	}
	if err := c.check(s.features); err != nil {
		return fmt.Errorf("class %q: %w", label, err)
	}
	others := s.Rows()
	if old, ok := s.classes[label]; ok {
		others -= old.rows
	}
	if c.rows > math.MaxInt64-others {
		return errTooManyRows
	}
	c.weight = significant(c.weight)
	s.classes[label] = c
	return nil
}

// check refuses moments that no rows could have given. Every comparison fails on NaN.
func (c *class) check(features []string) error {
	switch {
	case c.rows < 0:
		return fmt.Errorf("it has %d rows", c.rows)
	case !(c.weight >= 0 && c.weight <= maxWeight):
		return fmt.Errorf("its weight is %v, outside 0 to %v", c.weight, maxWeight)
	case !(c.divisor >= minWeight && c.divisor <= maxWeight):
		return fmt.Errorf("its covariance has the divisor %v", c.divisor)
	}
	limit := maxCovariance * c.divisor
	for i, name := range features {
		if high, low := c.mean.high[i], c.mean.low[i]; !(math.Abs(high) <= maxMean) || high+low != high {
			return fmt.Errorf("the mean of %q is out of range: %v", name, high+low)
		}
		if v := c.scatter.At(i, i); v < 0 {
			return fmt.Errorf("the variance of %q is negative: %v", name, v/c.divisor)
		}
		for j := i; j < len(features); j++ {
			if v := c.scatter.At(i, j); !(math.Abs(v) <= limit) {
				return fmt.Errorf("the covariance of %q and %q is out of range: %v", name, features[j], v/c.divisor)
			}
		}
	}
	return nil
}
