package projector

import (
	"fmt"
	"slices"

	"github.com/klproj/klproj/stats"
)

// A class is fitted once its faded weight reaches minWeight. When two classes
// are large the bar rises to 1/strayRatio of the second heaviest, but never
// past ampleWeight: a small file needs few rows, and on a stream a mistyped
// label does not count as a class while a rare one does.
const (
	minWeight   = 2
	ampleWeight = 10
	strayRatio  = 20
)

// A census says which classes have enough rows to be fitted.
type census struct {
	labels   []string // of those fitted, sorted
	weights  []float64
	setAside []string
}

func takeCensus(set *stats.Set) (census, error) {
	labels := set.Labels()
	switch len(labels) {
	case 0:
		return census{}, fmt.Errorf("%w: none has a label yet, and a fit needs two classes", ErrTooFewRows)
	case 1:
		return census{}, fmt.Errorf("%w: only one class, %s, has been seen, and a fit needs two", ErrTooFewRows, quote(labels[0]))
	}
	weights := make([]float64, len(labels))
	for k, label := range labels {
		m, _ := set.Moments(label)
		weights[k] = m.Weight
	}
	second := slices.Sorted(slices.Values(weights))[len(weights)-2]
	if second < minWeight {
		return census{}, fmt.Errorf("%w: a fit needs two classes of at least %d rows each, and class %s has %.3g",
			ErrTooFewRows, minWeight, quote(labels[slices.Index(weights, second)]), second)
	}
	enough := min(max(second/strayRatio, minWeight), ampleWeight)
	var c census
	for k, label := range labels {
		if weights[k] < enough {
			c.setAside = append(c.setAside, label)
			continue
		}
		c.labels, c.weights = append(c.labels, label), append(c.weights, weights[k])
	}
	return c, nil
}

// quote keeps a user's text short and on one line.
func quote(text string) string { return fmt.Sprintf("%.80q", text) }

// classOne returns the index of class 1 for a method that needs exactly two classes.
func (c census) classOne(method, label string) (int, error) {
	if len(c.labels) > 2 {
		return 0, fmt.Errorf("method %s is for two classes and there are %d: use auto", method, len(c.labels))
	}
	if label == "" {
		return 0, nil
	}
	one := slices.Index(c.labels, label)
	if one < 0 {
		return 0, fmt.Errorf("%w of %s, which was named as class 1: the classes with enough are %s and %s",
			ErrTooFewRows, quote(label), quote(c.labels[0]), quote(c.labels[1]))
	}
	return one, nil
}
