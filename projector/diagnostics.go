package projector

import (
	"cmp"
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/stats"
)

const (
	hardestPairs = 5
	topFeatures  = 10
	// maxCovarianceNumbers keeps a model, of which a stream stores every version, to a few megabytes.
	maxCovarianceNumbers = 1 << 17
	// precisionNumbers bounds the inverse covariances held at once, at 128 MiB.
	precisionNumbers = 1 << 24
)

// Kept returns the share of the divergence between set's classes that the model
// keeps, from 0 to 1, as "auto" measures it. Unlike [Diagnostics.Kept], it is the
// same yardstick for every method, and set may hold rows that the model never saw.
func (m *Model) Kept(ctx context.Context, set *stats.Set) (float64, error) {
	p, err := pose(ctx, set, methods()[0], Options{Dims: len(m.Matrix), Previous: m})
	if err != nil {
		return 0, err
	}
	d, err := p.diagnose(ctx, p.fromInput(fromRows(m.Matrix)))
	return d.Kept, err
}

// describe fills in the classes and diagnostics of a model that has its matrix.
func describe(ctx context.Context, p *problem, m *Model) (err error) {
	if m.Diagnostics, err = p.diagnose(ctx, p.fromInput(fromRows(m.Matrix))); err != nil {
		return err
	}
	m.Classes = p.classesAfter(m)
	return ctx.Err()
}

// classesAfter describes the set's classes in a model's output.
func (p *problem) classesAfter(m *Model) (classes []Class) {
	a := fromRows(m.Matrix)
	inSetOrder := zeros(a.Rows, a.Cols)
	for i := range a.Rows {
		for j, column := range p.columns {
			row(inSetOrder, i)[column] = at(a, i, j)
		}
	}
	mean := make([]float64, a.Cols)
	for _, label := range p.set.Labels() {
		moments, _ := p.set.Moments(label)
		class := Class{Label: label, Rows: moments.Rows}
		if k, fitted := slices.BinarySearch(p.labels, label); fitted {
			pick(mean, moments.Mean, p.columns)
			class.Share, class.Mean = min(p.priors[k], 1), m.output(mean)
			if len(p.labels)*a.Rows*a.Rows <= maxCovarianceNumbers {
				class.Covariance = toRows(symmetrize(mul(inSetOrder, covarianceOf(moments), inSetOrder.T())))
			}
		}
		classes = append(classes, class)
	}
	return classes
}

// diagnose measures directions in the scaled space.
func (p *problem) diagnose(ctx context.Context, b matrix) (Diagnostics, error) {
	full, err := p.classes.compare(ctx, max(1, precisionNumbers/p.classes.covariances.Cols))
	if err != nil {
		return Diagnostics{}, err
	}
	kept, err := p.pairsAfter(ctx, b)
	if err != nil {
		return Diagnostics{}, err
	}
	d := Diagnostics{
		HardestPairs:    p.hardest(kept, full),
		TopFeatures:     p.weightiest(b),
		Shrinkage:       p.shrinkage,
		HeldOut:         p.heldOut,
		Reference:       p.reference,
		Algorithm:       p.algorithm,
		ClassesSetAside: p.setAside,
	}
	d.DMu, d.DSigma, _ = p.objective.mean(full)
	dMu, dSigma, _ := p.objective.mean(kept)
	d.FullKL = d.DMu + d.DSigma
	d.KL = min(dMu+dSigma, d.FullKL)
	d.Kept = 1 // of nothing, if the classes are the same
	if d.FullKL > negligible {
		d.Kept = d.KL / d.FullKL
	}
	for i, name := range p.features {
		if _, varies := slices.BinarySearch(p.varying, i); !varies {
			d.FeaturesSetAside = append(d.FeaturesSetAside, name)
		}
	}
	return d, nil
}

// pairsAfter compares the classes along scaled directions, which may be zero or dependent.
func (p *problem) pairsAfter(ctx context.Context, b matrix) (pairs, error) {
	count := p.classes.count()
	a := orthonormal(p.toWhitened(b))
	if a.Rows == 0 {
		return pairs{dMu: zeros(count, count), dSigma: zeros(count, count)}, nil
	}
	projected, _ := p.classes.project(p.toScaled(a))
	return projected.compare(ctx, count)
}

func (p *problem) hardest(kept, full pairs) []Pair {
	var list []Pair
	for second := range p.labels {
		for first := range second {
			i, j := first, second
			if kept.kl(j, i) < kept.kl(i, j) {
				i, j = j, i
			}
			list = append(list, Pair{A: p.labels[i], B: p.labels[j], KL: min(kept.kl(i, j), full.kl(i, j)), FullKL: full.kl(i, j)})
			for at := len(list) - 1; at > 0 && list[at].KL < list[at-1].KL; at-- {
				list[at], list[at-1] = list[at-1], list[at]
			}
			list = list[:min(len(list), hardestPairs)]
		}
	}
	return list
}

// weightiest ranks the features by the squared length of their columns in the scaled space.
func (p *problem) weightiest(b matrix) []FeatureWeight {
	b = clone(b)
	if !normalize(b.Data, 0) {
		return nil
	}
	columns := clone(b.T())
	weights := make([]FeatureWeight, len(p.varying))
	for j, feature := range p.varying {
		weights[j] = FeatureWeight{p.features[feature], floats.Dot(row(columns, j), row(columns, j))}
	}
	slices.SortStableFunc(weights, func(a, b FeatureWeight) int { return cmp.Compare(b.Weight, a.Weight) })
	return slices.Clone(weights[:min(len(weights), topFeatures)])
}
