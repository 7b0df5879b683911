// Package gaussian classifies projected rows by the Gaussians that a model reports for its
// classes (quadratic discriminant analysis). It is the yardstick of the drift metric and of the demo.
package gaussian

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/projector"
)

// ridge is the share of an axis's total variance that every class gets on top of its own, so that
// a class with no spread still has a density.
const ridge = 1e-6

// Classifier picks the most probable class of a projected row. It is not safe for concurrent use.
type Classifier struct {
	classes []density
	index   map[string]int
	scratch []float64
}

type density struct {
	label    string
	mean     []float64
	factor   []float64 // the covariance's lower Cholesky factor, row by row, without the zeros
	offset   float64   // −½ ln|Σ|
	logPrior float64
}

// New builds the classifier of a model. Classes that the model set aside are left out.
func New(m *projector.Model) *Classifier {
	dims := len(m.Matrix)
	c := &Classifier{index: map[string]int{}, scratch: make([]float64, dims)}
	var fitted []projector.Class
	for _, class := range m.Classes {
		if len(class.Mean) == dims && class.Share > 0 {
			fitted = append(fitted, class)
		}
	}
	if len(fitted) == 0 {
		return c
	}
	pooled, floor := pool(fitted, dims)
	for _, class := range fitted {
		if d, ok := newDensity(class, pooled, floor); ok {
			c.index[class.Label] = len(c.classes)
			c.classes = append(c.classes, d)
		}
	}
	return c
}

// pool returns the pooled covariance and the variance to add on each axis.
func pool(classes []projector.Class, dims int) (pooled *mat.SymDense, floor []float64) {
	pooled = mat.NewSymDense(dims, nil)
	floor = make([]float64, dims)
	for i := range dims {
		var center, between float64
		for _, class := range classes {
			center += class.Share * class.Mean[i]
		}
		for _, class := range classes {
			between += class.Share * (class.Mean[i] - center) * (class.Mean[i] - center)
			for j := i; j < dims; j++ {
				pooled.SetSym(i, j, pooled.At(i, j)+class.Share*covariance(class, i, j))
			}
		}
		floor[i] = ridge * (pooled.At(i, i) + between)
		if floor[i] == 0 {
			floor[i] = 1 // a constant axis, on which all classes agree
		}
	}
	return pooled, floor
}

// covariance takes a class whose covariance the model omits to be round.
func covariance(class projector.Class, i, j int) float64 {
	switch {
	case class.Covariance != nil:
		return class.Covariance[i][j]
	case i == j:
		return 1
	default:
		return 0
	}
}

func newDensity(class projector.Class, pooled *mat.SymDense, floor []float64) (density, bool) {
	dims := len(floor)
	// A class with few rows leans on the others' shape.
	lean := float64(dims) / (float64(class.Rows) + float64(dims))
	sigma := mat.NewSymDense(dims, nil)
	for i := range dims {
		for j := i; j < dims; j++ {
			sigma.SetSym(i, j, (1-lean)*covariance(class, i, j)+lean*pooled.At(i, j))
		}
		sigma.SetSym(i, i, sigma.At(i, i)+floor[i])
	}
	var chol mat.Cholesky
	if !chol.Factorize(sigma) {
		return density{}, false
	}
	d := density{label: class.Label, mean: class.Mean, offset: -chol.LogDet() / 2, logPrior: math.Log(class.Share)}
	upper := chol.RawU()
	for i := range dims {
		for j := 0; j <= i; j++ {
			d.factor = append(d.factor, upper.At(j, i))
		}
	}
	return d, true
}

// Labels lists the classes that Classify can return.
func (c *Classifier) Labels() []string {
	labels := make([]string, len(c.classes))
	for i, d := range c.classes {
		labels[i] = d.label
	}
	return labels
}

// Classify returns the label of the most probable class, or "" for a row that is not finite.
func (c *Classifier) Classify(row []float32) string { return c.classify(row, 1) }

// Likeliest is [Classifier.Classify] as if all classes were equally common.
func (c *Classifier) Likeliest(row []float32) string { return c.classify(row, 0) }

func (c *Classifier) classify(row []float32, priorWeight float64) string {
	label, best := "", math.Inf(-1)
	for k := range c.classes {
		d := &c.classes[k]
		score, factor := d.offset+priorWeight*d.logPrior, d.factor
		for i := 0; i < len(row) && score > best; i++ {
			z := float64(row[i]) - d.mean[i]
			for j, f := range factor[:i] {
				z -= f * c.scratch[j]
			}
			z /= factor[i]
			c.scratch[i] = z
			score -= z * z / 2
			factor = factor[i+1:]
		}
		if score > best {
			label, best = d.label, score
		}
	}
	return label
}

// Draw fills row with a random row of the class, and reports whether there is such a class.
func (c *Classifier) Draw(row []float32, label string, rng *rand.Rand) bool {
	k, ok := c.index[label]
	if !ok {
		return false
	}
	factor := c.classes[k].factor
	for i, x := range c.classes[k].mean {
		c.scratch[i] = rng.NormFloat64()
		for j, f := range factor[:i+1] {
			x += f * c.scratch[j]
		}
		row[i] = float32(x)
		factor = factor[i+1:]
	}
	return true
}
