package projector

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/classify"
	"github.com/klproj/klproj/internal/hash"
	"github.com/klproj/klproj/internal/kernel"
)

const (
	folds = 5
	// The sample is used once it has leastSampled rows, and a row of each class for each fold on
	// average, and the classes that it does not cover have at most mostUncovered of the weight. A
	// class is covered by coveringRows rows, or by half of its own.
	leastSampled  = 40
	coveringRows  = 10
	mostUncovered = 0.05
	// Copies of a row that make up this share of the sample are a category, which every fold must have.
	categoryShare = 0.005
	// A row this much lighter than the heaviest of its class would only cost time.
	leastRelativeWeight = 1e-3
)

// sampledRows are rows of the set's sample in the scaled space. Their weights add up to 1, and a
// class's share is the root of its prior times its priority: halfway between plain and balanced accuracy.
type sampledRows struct {
	classify.Rows
	fold  []int
	faded []float64 // what each row weighs in the moments
}

// takeSample returns the set's sample, and whether it is fit to be used. The rows' order and
// folds come from their values, so they do not depend on how the rows arrived, a few copies of a
// row share a fold, and a row stays in its fold from one refit to the next.
func (p *problem) takeSample() (sampledRows, bool) {
	type candidate struct {
		values        []float64
		class         int
		hash          uint64
		weight, faded float64
	}
	shares := make([]float64, len(p.labels))
	for k, prior := range p.priors {
		shares[k] = p.importance[k] / math.Sqrt(prior)
	}
	floats.Scale(1/floats.Sum(shares), shares)

	var all []candidate
	var uncovered float64
	for k, label := range p.labels {
		rows, first := p.set.Sample(label), len(all)
		var heaviest, total, squares float64
		for _, r := range rows {
			heaviest = max(heaviest, r.Weight/r.Chance)
		}
		for _, r := range rows {
			if weight := r.Weight / r.Chance; weight >= leastRelativeWeight*heaviest {
				all = append(all, candidate{r.Values, k, p.hashRow(r.Values), weight, r.Weight})
				total, squares = total+weight, squares+weight*weight
			}
		}
		for i := first; i < len(all); i++ {
			all[i].weight *= shares[k] / total
		}
		if total == 0 || total*total/squares < min(coveringRows, p.weights[k]/2) {
			uncovered += shares[k]
		}
	}
	if len(all) < max(leastSampled, folds*len(p.labels)) || uncovered > mostUncovered {
		return sampledRows{}, false
	}
	slices.SortStableFunc(all, func(a, b candidate) int { return cmp.Compare(a.hash, b.hash) })

	copies := map[uint64]int{}
	for _, c := range all {
		copies[c.hash]++
	}
	s := sampledRows{Rows: classify.Rows{Values: zeros(len(all), len(p.varying)), Classes: len(p.labels)}}
	for i, c := range all {
		p.scaleRow(row(s.Values, i), c.values)
		s.Class, s.Weight = append(s.Class, c.class), append(s.Weight, c.weight)
		fold := int(c.hash % folds)
		if float64(copies[c.hash]) >= max(folds, categoryShare*float64(len(all))) {
			fold = i % folds
		}
		s.fold, s.faded = append(s.fold, fold), append(s.faded, c.faded)
	}
	floats.Scale(1/floats.Sum(s.Weight), s.Weight)
	return s, true
}

// hashRow rounds to float32, so that the type in which a row travelled does not matter.
func (p *problem) hashRow(values []float64) (sum uint64) {
	for _, feature := range p.varying {
		sum = hash.Mix(sum, uint64(math.Float32bits(float32(values[p.columns[feature]]+0))))
	}
	return sum
}

// scaleRow takes a row of the set to the scaled space.
func (p *problem) scaleRow(dst, values []float64) {
	for j, feature := range p.varying {
		dst[j] = (values[p.columns[feature]] - p.mean[feature]) / p.scale[j]
	}
}

// split returns the rows outside a fold and those in it. A class that would be left with fewer
// than two rows is not held out.
func (s sampledRows) split(fold int) (train, test sampledRows) {
	left := make([]int, s.Classes)
	for i, k := range s.Class {
		if s.fold[i] != fold {
			left[k]++
		}
	}
	held := func(i int) bool { return s.fold[i] == fold && left[s.Class[i]] >= 2 }
	return s.where(func(i int) bool { return !held(i) }), s.where(held)
}

func (s sampledRows) where(wanted func(i int) bool) sampledRows {
	out := sampledRows{Rows: classify.Rows{Classes: s.Classes}}
	var values []float64
	for i, k := range s.Class {
		if wanted(i) {
			values, out.Class, out.Weight = append(values, row(s.Values, i)...), append(out.Class, k), append(out.Weight, s.Weight[i])
			out.fold, out.faded = append(out.fold, s.fold[i]), append(out.faded, s.faded[i])
		}
	}
	out.Values = kernel.RowMajor(len(out.Class), s.Values.Cols, values)
	return out
}

// project returns the rows' output under directions in the scaled space.
func (s sampledRows) project(b matrix) classify.Rows { return s.With(mul(s.Values, b.T())) }

// without returns the problem that the moments would pose had they never learned these rows, in
// the same scaled space. Whatever is fitted to it can be tested fairly on them.
func (p *problem) without(ctx context.Context, held sampledRows) (*problem, error) {
	q, n := *p, len(p.varying)
	q.weights, q.classes, q.pooled, q.fromMoments = slices.Clone(p.weights), newGaussians(len(p.labels), n), zeros(n, n), matrix{}
	for k, label := range p.labels {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		moments, _ := p.set.Moments(label)
		mean, covariance := row(q.classes.means, k), q.classes.covariance(k)
		p.scaleRow(mean, moments.Mean)
		for i, a := range p.varying {
			from := row(covarianceOf(moments), p.columns[a])
			for j, b := range p.varying {
				row(covariance, i)[j] = from[p.columns[b]] / p.scale[i] / p.scale[j]
			}
		}
		q.weights[k] = unlearn(mean, covariance, p.weights[k], held.where(func(i int) bool { return held.Class[i] == k }))
		floats.AddScaled(q.pooled.Data, p.priors[k], covariance.Data)
	}
	return &q, q.shrink(ctx, shrinkAll, p.givenShrinkage)
}

// unlearn takes rows out of a mean and covariance, overwriting the rows, and returns the weight that is left.
func unlearn(mean []float64, covariance matrix, weight float64, rows sampledRows) float64 {
	left := weight - floats.Sum(rows.faded)
	if !(left > weight/100) { // rounding error would be much of what remained
		return weight
	}
	move := zeros(1, len(mean))
	for i, faded := range rows.faded {
		floats.Sub(row(rows.Values, i), mean)
		floats.AddScaled(move.Data, -faded/left, row(rows.Values, i))
		floats.Scale(math.Sqrt(faded), row(rows.Values, i))
	}
	floats.Scale(weight/left, covariance.Data)
	kernel.RankK(covariance, -1/left, rows.Values)
	kernel.RankK(covariance, -1, move)
	floats.Add(mean, move.Data)
	return left
}
