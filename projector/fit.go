package projector

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/stats"
)

// Fit finds a projection for the classes in set. On one machine, the same set
// and options give the same model, bit for bit. It stops soon after ctx ends.
//
// The model's version is 1, or one more than that of o.Previous. If the refit
// gains too little, it has the previous version, center and matrix, with new
// classes and diagnostics. A refit keeps the previous model's order of features.
func Fit(ctx context.Context, set *stats.Set, o Options) (*Model, error) {
	method, err := findMethod(o.Method)
	if err != nil {
		return nil, err
	}
	p, err := pose(ctx, set, method, o)
	if err != nil {
		return nil, err
	}
	m := &Model{Format: modelFormat, Version: 1, Method: method.name, Features: p.features}
	if o.Previous == nil {
		err = firstFit(ctx, p, method, m, o.Dims)
	} else {
		err = refit(ctx, p, method, m, o)
	}
	if err != nil {
		return nil, err
	}
	if err := describe(ctx, p, m); err != nil {
		return nil, err
	}
	if method.twoClass {
		m.Diagnostics.ClassOne = p.labels[p.one]
	}
	m.Diagnostics.UnusedPriorities = unseen(set, o.Priorities)
	if err := m.validate(); err != nil {
		return nil, fmt.Errorf("method %s gave no usable model: %w", method.name, err)
	}
	return m, nil
}

// pose checks the options against the set and prepares the problem that they describe.
func pose(ctx context.Context, set *stats.Set, method method, o Options) (*problem, error) {
	features := set.Features()
	if err := o.check(method, len(features)); err != nil {
		return nil, err
	}
	if o.Previous != nil {
		features = o.Previous.Features
	}
	census, err := takeCensus(set)
	if err != nil {
		return nil, err
	}
	one := 0
	if method.twoClass {
		if one, err = census.classOne(method.name, o.ClassOne); err != nil {
			return nil, err
		}
	}
	p, err := newProblem(ctx, set, census, slices.Clone(features), o.Priorities)
	if err != nil {
		return nil, err
	}
	if err := p.shrink(ctx, method.shrink, o.Shrinkage); err != nil {
		return nil, err
	}
	p.dims, p.outliers = min(o.Dims, len(p.varying)), o.Outliers
	if method.twoClass {
		p.one, p.objective = one, onePair(one)
	}
	if o.Start != nil {
		start := zeros(o.Dims, len(features))
		for i, given := range o.Start {
			pick(row(start, i), given, p.columns)
		}
		p.start = p.toWhitened(p.fromInput(start))
	}
	return p, nil
}

func firstFit(ctx context.Context, p *problem, method method, m *Model, width int) error {
	b, err := method.fit(ctx, p)
	if err != nil {
		return err
	}
	// An eigenvector's sign is arbitrary, so let each row's weightiest feature count upward.
	for i := range b.Rows {
		if v := row(b, i); floats.Max(v) < math.Abs(floats.Min(v)) {
			floats.Scale(-1, v)
		}
	}
	m.Matrix, m.Center = toRows(p.toInput(pad(b, width))), p.mean
	if p.center != nil {
		m.Center = p.center
	}
	return nil
}

// pad adds rows of zeros when fewer features vary than the output is wide.
func pad(b matrix, width int) matrix { return stack(b, zeros(width-b.Rows, b.Cols)) }

func unseen(set *stats.Set, priorities map[string]float64) []string {
	var missing []string
	labels := set.Labels()
	for label := range priorities {
		if _, seen := slices.BinarySearch(labels, label); !seen {
			missing = append(missing, label)
		}
	}
	slices.Sort(missing)
	return missing
}
