package projector

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/stats"
)

// leastPriority, relative to the greatest, keeps the weights of pairs above zero.
const leastPriority = 1e-100

// A problem is a set's moments made ready for fitting. It uses three spaces:
//
//   - input: the d features as the user has them;
//   - scaled: the n features that vary and copy no other, less their overall
//     mean and over their pooled standard deviation;
//   - whitened: the scaled space turned so that the shrunk pooled covariance is I.
//
// The classes are stored in the scaled space. Searches run in the whitened one
// and carry their few directions across, which is far cheaper than whitening
// every covariance.
type problem struct {
	census
	set      *stats.Set
	features []string
	columns  []int     // where each feature is in the set
	mean     []float64 // of all the classes fitted, in the input space
	varying  []int     // the n features of the scaled space, as indices into features
	scale    []float64 // their pooled standard deviations
	copies   []featureCopy
	outliers [][]float64 // as the set has its rows

	priors         []float64
	importance     []float64 // the priors times the user's priorities
	classes        gaussians // shrunk
	pooled         matrix    // not shrunk
	shrinkage      Shrinkage
	givenShrinkage *float64

	factor              matrix // L, the Cholesky factor of the shrunk pooled covariance
	whitener, whitenerT matrix // L⁻¹ and its transpose

	objective objective
	one       int    // class 1 of a two-class method
	dims      int    // the directions to find: R, or n if that is less
	start     matrix // the user's, in the whitened space; no rows if there is none

	// A method may set these.
	algorithm   string    // the method or recipe that it chose
	center      []float64 // the origin of the output in the input space, if not mean
	heldOut     *HeldOut
	reference   *Reference // the previous model's, at first
	fromMoments matrix     // the result of fitMoments, once it is known
}

// newProblem gathers and scales the moments, with the features in the given order.
func newProblem(ctx context.Context, set *stats.Set, c census, features []string, priorities map[string]float64) (*problem, error) {
	columns, err := matchFeatures(features, set.Features())
	if err != nil {
		return nil, err
	}
	p := &problem{census: c, set: set, features: features, columns: columns}
	p.weighClasses(priorities)
	if err := p.gather(ctx); err != nil {
		return nil, err
	}
	if err := p.standardize(); err != nil {
		return nil, err
	}
	p.objective = allPairs(p.importance)
	return p, nil
}

// matchFeatures returns the place in have of each name in want.
func matchFeatures(want, have []string) ([]int, error) {
	places := make(map[string]int, len(have))
	for i, name := range have {
		places[name] = i
	}
	columns := make([]int, len(want))
	for i, name := range want {
		place, ok := places[name]
		if !ok {
			return nil, fmt.Errorf("the model has feature %s and the data does not", quote(name))
		}
		columns[i] = place
		delete(places, name)
	}
	for _, name := range have {
		if _, extra := places[name]; extra {
			return nil, fmt.Errorf("the data has feature %s and the model does not", quote(name))
		}
	}
	return columns, nil
}

func (p *problem) weighClasses(priorities map[string]float64) {
	p.priors = slices.Clone(p.weights)
	floats.Scale(1/floats.Sum(p.weights), p.priors)
	p.importance = make([]float64, len(p.labels))
	for k, label := range p.labels {
		p.importance[k] = cmp.Or(priorities[label], 1)
	}
	greatest := floats.Max(p.importance)
	for k, priority := range p.importance {
		p.importance[k] = p.priors[k] * max(priority/greatest, leastPriority)
	}
	floats.Scale(1/floats.Sum(p.importance), p.importance)
}

// gather copies the moments into p.classes, still in the input space.
func (p *problem) gather(ctx context.Context) error {
	p.classes = newGaussians(len(p.labels), len(p.features))
	for k, label := range p.labels {
		if err := ctx.Err(); err != nil {
			return err
		}
		m, _ := p.set.Moments(label)
		pick(row(p.classes.means, k), m.Mean, p.columns)
		from, to := covarianceOf(m), p.classes.covariance(k)
		for i, column := range p.columns {
			pick(row(to, i), row(from, column), p.columns)
		}
	}
	return nil
}

// crowding is the number of features for each row. The errors of a fit grow with it.
func (p *problem) crowding() float64 { return float64(len(p.varying)) / floats.Sum(p.weights) }

// toScaled returns the same directions for use on the scaled space.
func (p *problem) toScaled(whitened matrix) matrix { return mul(whitened, p.whitener) }

// toWhitened undoes toScaled.
func (p *problem) toWhitened(scaled matrix) matrix { return mul(scaled, p.factor) }

// toInput returns the same directions for use on the input, with zeros for the features set aside.
func (p *problem) toInput(scaled matrix) matrix {
	input := zeros(scaled.Rows, len(p.features))
	for i := range scaled.Rows {
		for j, feature := range p.varying {
			row(input, i)[feature] = at(scaled, i, j) / p.scale[j]
		}
	}
	return input
}

// fromInput returns directions that give the same output, up to a constant, on the scaled space.
func (p *problem) fromInput(input matrix) matrix {
	scaled := zeros(input.Rows, len(p.varying))
	for i := range input.Rows {
		pick(row(scaled, i), row(input, i), p.varying)
	}
	scaleColumns(scaled, p.scale)
	for _, c := range p.copies {
		for i := range input.Rows {
			row(scaled, i)[c.of] += at(input, i, c.feature) * c.slope
		}
	}
	return scaled
}

// times multiplies whitened rows by the whitened form of a covariance in the scaled space.
func (p *problem) times(rows, covariance matrix) matrix {
	return mul(rows, p.whitener, covariance, p.whitenerT)
}

// scatter returns the covariance of the class means under the given weights,
// as the matrix S of which it is SᵀS.
func (p *problem) scatter(weights []float64) matrix {
	s, center := clone(p.classes.means), mul(rowVector(weights), p.classes.means)
	for k, w := range weights {
		floats.Sub(row(s, k), center.Data)
		floats.Scale(math.Sqrt(w), row(s, k))
	}
	return s
}

// total returns the covariance of all rows in the scaled space, not shrunk.
func (p *problem) total() matrix {
	total := clone(p.pooled)
	kernel.RankK(total, 1, p.scatter(p.priors))
	return total
}

func pick(dst, src []float64, places []int) {
	for i, place := range places {
		dst[i] = src[place]
	}
}

// covarianceOf views the covariance of moments that came from a set, which fills both triangles.
func covarianceOf(m stats.Moments) matrix {
	return kernel.RowMajor(len(m.Mean), len(m.Mean), m.Covariance.RawSymmetric().Data)
}
