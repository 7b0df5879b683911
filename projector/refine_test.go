package projector

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/klproj/klproj/stats"
)

// sampledSet is set with a sample of so many rows.
func (s sample) sampledSet(rows int) *stats.Set {
	set := must(stats.New(featureNames(len(s[0][0]))))
	set.KeepSample(rows, 0)
	return s.addTo(set)
}

func TestTheRefinementsGradientMatchesFiniteDifferences(t *testing.T) {
	for _, dims := range []int{1, 3} {
		rng := seeded(uint64(dims))
		rows := draw(rng, 130, randomNormals(rng, 3, 5, 0.5)...)
		rows[2] = rows[2][:25]
		p := must(pose(t.Context(), rows.sampledSet(1000), methods()[0], Options{Dims: dims, Priorities: map[string]float64{labelOf(1): 3}}))
		sampled, _ := p.takeSample()
		f := p.newRefinement(sampled, fromRows(noiseRows(rng, dims, 5)))
		point := f.firstPoint()
		for i := range point {
			point[i] += 0.05 * rng.NormFloat64()
		}
		gradient, unused := make([]float64, len(point)), make([]float64, len(point))
		must(f.loss(point, gradient))
		const step = 1e-6
		for i, x := range point {
			point[i] = x + step
			above := must(f.loss(point, unused))
			point[i] = x - step
			below := must(f.loss(point, unused))
			point[i] = x
			near(t, "a derivative", gradient[i], (above-below)/(2*step), 1e-7*(1+math.Abs(gradient[i])))
		}
	}
}

// skewed has two classes that differ along feature 0 alone. In the second, feature 1 has rare
// spikes, which give it a far greater variance and tell almost nothing.
func skewed(rng *rand.Rand, rows int) sample {
	s := sample{noiseRows(rng, rows, 6), noiseRows(rng, rows, 6)}
	for i, x := range s[1] {
		if x[0] += 1.5; i%100 == 0 {
			x[1] = 300 * rng.NormFloat64()
		}
	}
	return s
}

func TestRowsTellAHeavyTailFromAUsefulSpread(t *testing.T) {
	train, test := skewed(seeded(1), 500), skewed(seeded(2), 2000)
	misled, m := fit(t, train.set(), Options{Dims: 1}), reread(fit(t, train.sampledSet(1000), Options{Dims: 1}))
	before, after := accuracy(train.through(misled), test.through(misled)), accuracy(train.through(m), test.through(m))
	if before > 60 || after < 75 {
		t.Errorf("the moments alone score %.1f, and with the sample %.1f", before, after)
	}
	held, bayesRate := m.Diagnostics.HeldOut, distuv.UnitNormal.CDF(1.5/2)
	if held.Loss > held.FisherLoss || held.Rows != 1000 || held.Majority != (Accuracy{0.5, 0.5}) || math.Abs(held.Output.Plain-bayesRate) > 0.03 {
		t.Errorf("the held-out figures are %+v", held)
	}
}

// The classes lie in alternate stripes along feature 0, which their two moments hardly show.
func TestRefinementFindsClassesOfSeveralClusters(t *testing.T) {
	stripes := func(seed uint64) sample {
		s := sample{noiseRows(seeded(seed), 600, 4), noiseRows(seeded(seed+9), 600, 4)}
		for k := range s {
			for i, x := range s[k] {
				x[0], x[1] = 0.2*x[0]+float64(2*(i%3)+k), x[1]+0.5*float64(k)
			}
		}
		return s
	}
	moments, m := fit(t, stripes(1).set(), Options{Dims: 2}), fit(t, stripes(1).sampledSet(2000), Options{Dims: 2})
	if held := m.Diagnostics.HeldOut; held.Output.Plain < 0.95 || held.Loss >= held.FisherLoss || moments.Diagnostics.HeldOut != nil {
		t.Errorf("%s gives %+v", m.Diagnostics.Algorithm, held)
	}
}

func TestRowsThatLookAlikeAreStillHeldOutFairly(t *testing.T) {
	noise := sample{noiseRows(seeded(1), 200, 8), noiseRows(seeded(2), 200, 8)}
	for name, change := range map[string]func(k int, x []float64) []float64{
		"categories": func(k int, x []float64) []float64 {
			indicators := make([]float64, 8)
			indicators[2*floats.MaxIdx(x[:4])+k] = 1
			return indicators
		},
		"alike as float32": func(k int, x []float64) []float64 { return []float64{1e12 + x[0] + 6*float64(k), 1e12 + x[1]} },
	} {
		if held := fit(t, noise.with(change).sampledSet(400), Options{Dims: 1}).Diagnostics.HeldOut; held.Rows != 400 || held.Output.Plain < 0.98 {
			t.Errorf("%s: the held-out figures are %+v", name, held)
		}
	}
	rng := seeded(3)
	if held := fit(t, draw(rng, 2, randomNormals(rng, 30, 4, 3)...).sampledSet(400), Options{Dims: 2}).Diagnostics.HeldOut; held != nil {
		t.Errorf("classes of two rows give the held-out figures %+v", held)
	}
}

func TestAFitOnASampleIsRepeatableAndCanBeCancelled(t *testing.T) {
	rows := skewed(seeded(1), 150)
	first, second := fit(t, rows.sampledSet(200), Options{Dims: 2}), fit(t, rows.sampledSet(200), Options{Dims: 2})
	if !slices.Equal(must(json.Marshal(first)), must(json.Marshal(second))) {
		t.Error("two fits differ")
	}
	for checks := 1; checks < 2000; checks *= 3 {
		ctx := &endsAfter{t.Context(), checks}
		if _, err := Fit(ctx, rows.sampledSet(200), Options{Dims: 2, Previous: first}); !errors.Is(err, context.Canceled) || ctx.checks < -20 {
			t.Errorf("cancelled at check %d, it gives %v after %d more", checks, err, -ctx.checks)
		}
	}
}

// endsAfter is cancelled once it has been asked so many times.
type endsAfter struct {
	context.Context
	checks int
}

func (c *endsAfter) Err() error {
	if c.checks--; c.checks < 0 {
		return context.Canceled
	}
	return nil
}

func TestThePapersMethodsIgnoreTheSample(t *testing.T) {
	rows := skewed(seeded(1), 200)
	for _, method := range Methods()[1:] {
		o := Options{Dims: 2, Method: method}
		if !reflect.DeepEqual(fit(t, rows.sampledSet(400), o), fit(t, rows.set(), o)) {
			t.Errorf("the sample changes %s", method)
		}
	}
}

// Classes 1 and 2 each stand out along a feature of their own, and one axis serves only one.
func TestPrioritiesSteerTheRefinement(t *testing.T) {
	rng := seeded(1)
	rows := sample{noiseRows(rng, 200, 3), noiseRows(rng, 200, 3), noiseRows(rng, 200, 3)}
	for k := 1; k <= 2; k++ {
		for _, x := range rows[k] {
			x[k] += 2
		}
	}
	for k := 1; k <= 2; k++ {
		m := fit(t, rows.sampledSet(600), Options{Dims: 1, Priorities: map[string]float64{labelOf(0): 50, labelOf(k): 50}})
		if top := m.Diagnostics.TopFeatures[0]; top.Feature != featureNames(3)[k] || top.Weight < 0.9 {
			t.Errorf("with priority for class %d, the axis is %v", k, m.Matrix)
		}
	}
}

// That is how the statistics of a stage look after an upgrade.
func TestAFitIsSoundWhileTheSampleFills(t *testing.T) {
	rng := seeded(5)
	c := randomNormals(rng, 3, 12, 0.4)
	set, test := draw(rng, 3000, c...).set(), draw(rng, 1000, c...)
	score := func(m *Model) float64 { return accuracy(test.through(m), test.through(m)) }
	o := Options{Dims: 3, MinGain: DefaultMinGain}
	o.Previous = fit(t, set, o)
	before := score(o.Previous)
	set.KeepSample(1000, 0)
	for _, rows := range []int{2, 15, 30, 100} {
		if o.Previous = fit(t, draw(rng, rows, c...).addTo(set), o); score(o.Previous) < before-1 {
			t.Errorf("after %d more rows of each class, version %d scores %.1f, down from %.1f", rows, o.Previous.Version, score(o.Previous), before)
		}
	}
}

func TestAConstantThatWasRoundedInSomeRowsIsSetAside(t *testing.T) {
	rng := seeded(1)
	rows := draw(rng, 200, randomNormals(rng, 2, 3, 1)...)
	for name, c := range map[string]struct {
		value    func(class int) float64
		constant bool
	}{
		"by class":            {func(k int) float64 { return []float64{0.3, float64(float32(0.3))}[k] }, true},
		"as text":             {func(k int) float64 { return []float64{-1234.567, -1234.5670166}[k] }, true},
		"in most of a class":  {func(k int) float64 { return []float64{math.Pi, float64(float32(math.Pi))}[min(k*rng.IntN(9), 1)] }, true},
		"far from zero":       {func(k int) float64 { return 1e9 + float64(k) + rng.NormFloat64() }, false},
		"two large codes":     {func(k int) float64 { return 1e9 + float64(min(k*rng.IntN(9), 1)) }, false},
		"a small, clear step": {func(k int) float64 { return 0.3 + 1e-6*float64(k) }, false},
	} {
		more := rows.with(func(k int, x []float64) []float64 { return append(x, c.value(k)) })
		m := fit(t, more.sampledSet(100), Options{Dims: 1, Method: "lda"})
		if (len(m.Diagnostics.FeaturesSetAside) == 1) != c.constant {
			t.Errorf("%s: the features set aside are %q", name, m.Diagnostics.FeaturesSetAside)
		}
	}
}

// Features 0 and 1 tell the same, and only the first goes wild.
func TestTheOutputOfWildRowsIsKeptSmallWhereThatIsFree(t *testing.T) {
	rows := sample{noiseRows(seeded(1), 300, 4), noiseRows(seeded(2), 300, 4)}.with(func(k int, x []float64) []float64 {
		x[1] += 2 * float64(k)
		x[0] = x[1] + 0.3*x[0]
		x[2] += 2 * float64(k)
		return x
	})
	size := func(wild []float64, o Options) float64 {
		return math.Abs(fit(t, rows.sampledSet(600), o).output(wild)[0])
	}
	spare, needed := []float64{1e5, 0, 0, 0}, []float64{0, 0, 1e5, 0}
	if free, damped := size(spare, Options{Dims: 1}), size(spare, Options{Dims: 1, Outliers: [][]float64{spare}}); free < 100 || damped > 10 {
		t.Errorf("a wild row's output is %g, and %g if the fit is told of it", free, damped)
	}
	if size(needed, Options{Dims: 1}) != size(needed, Options{Dims: 1, Outliers: [][]float64{needed}}) {
		t.Error("a feature that the classes need was given up")
	}
}
