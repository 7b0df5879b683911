package classify

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

// LossFloor is added to the probability of a row's class before its logarithm is taken. It bounds
// what a hopeless or mislabelled row can cost.
const LossFloor = 0.1

// LDA stands in for QDA where the classes' covariances would have more numbers than this. A sample
// has too few rows to estimate them, and they would take longer than a fit.
const mostCovarianceNumbers = 1 << 21

// Marks hold one number for each test row, and the rows' weights.
type Marks struct{ Values, Weights []float64 }

// Mean returns the weighted mean, or zero if there are no rows.
func (m Marks) Mean() float64 {
	if len(m.Values) == 0 {
		return 0
	}
	return floats.Dot(m.Values, m.Weights) / floats.Sum(m.Weights)
}

// Minus returns the difference from other marks of the same rows.
func (m Marks) Minus(other Marks) Marks {
	return Marks{floats.SubTo(make([]float64, len(m.Values)), m.Values, other.Values), m.Weights}
}

// StandardError is that of the mean.
func (m Marks) StandardError() float64 {
	mean, total := m.Mean(), floats.Sum(m.Weights)
	var variance float64
	for i, x := range m.Values {
		deviation := (x - mean) * m.Weights[i] / total
		variance += deviation * deviation
	}
	return math.Sqrt(variance)
}

// Grades record how three unlike classifiers fare on held-out rows: LDA, QDA and 15 nearest neighbours.
type Grades struct {
	// Priors are the classes' true shares, which the rows' weights need not have.
	Priors []float64

	class           []int
	weights, losses []float64
	plain, balanced [3][]float64 // 1 for a row that a classifier got right
}

// Add trains the classifiers on some rows and tests them on others.
func (g *Grades) Add(ctx context.Context, train, test Rows) error {
	gaussians := newGaussians(train)
	linear, err := gaussians.linear(test.Values)
	if err != nil {
		return err
	}
	quadratic := kernel.RowMajor(linear.Rows, linear.Cols, slices.Clone(linear.Data))
	if d := train.Values.Cols; train.Classes*d*d <= mostCovarianceNumbers {
		if quadratic, err = gaussians.quadratic(ctx, test.Values); err != nil {
			return err
		}
	}
	votes, err := neighbours(ctx, train, test.Values)
	if err != nil {
		return err
	}
	shares, _ := train.Totals()
	opinions := [3]matrix{posterior(linear, shares), posterior(quadratic, shares), votes}
	plain, balanced := make([]float64, len(shares)), make([]float64, len(shares))
	for i, truth := range test.Class {
		product := 1.0
		for c, odds := range opinions {
			product *= row(odds, truth)[i] + LossFloor
			for k, share := range shares {
				if share > 0 {
					balanced[k] = row(odds, k)[i] / share
					plain[k] = balanced[k] * g.Priors[k]
				}
			}
			g.plain[c], g.balanced[c] = append(g.plain[c], mark(plain, truth)), append(g.balanced[c], mark(balanced, truth))
		}
		g.losses = append(g.losses, math.Log(1+LossFloor)-math.Log(product)/3)
	}
	g.class, g.weights = append(g.class, test.Class...), append(g.weights, test.Weight...)
	return nil
}

func mark(odds []float64, truth int) float64 {
	if floats.MaxIdx(odds) == truth {
		return 1
	}
	return 0
}

// Loss returns each row's bounded log loss, averaged over the classifiers.
func (g *Grades) Loss() Marks { return Marks{g.losses, g.weights} }

// Accuracy returns the marks of the classifier that gets the most rows right.
func (g *Grades) Accuracy() Marks {
	return g.best(g.plain, func(class int) float64 { return g.Priors[class] })
}

// BalancedAccuracy is [Grades.Accuracy] as if every class were as common as the others, both when
// a classifier decides and when it is marked.
func (g *Grades) BalancedAccuracy() Marks {
	return g.best(g.balanced, func(int) float64 { return 1 })
}

func (g *Grades) best(right [3][]float64, share func(class int) float64) Marks {
	totals, _ := Rows{Class: g.class, Weight: g.weights, Classes: len(g.Priors)}.Totals()
	best := Marks{right[0], make([]float64, len(g.class))}
	for i, k := range g.class {
		best.Weights[i] = g.weights[i] / totals[k] * share(k)
	}
	for _, values := range right[1:] {
		if other := (Marks{values, best.Weights}); other.Mean() > best.Mean() {
			best = other
		}
	}
	return best
}

// Majority returns the plain and balanced accuracy of always naming the commonest class.
func (g *Grades) Majority() (plain, balanced float64) {
	_, counts := Rows{Class: g.class, Weight: g.weights, Classes: len(g.Priors)}.Totals()
	var total, classes float64
	for k, count := range counts {
		if count > 0 {
			plain, total, classes = max(plain, g.Priors[k]), total+g.Priors[k], classes+1
		}
	}
	if classes == 0 {
		return 0, 0
	}
	return plain / total, 1 / classes
}
