package projector

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/stats"
)

func TestTheSameInputGivesTheSameBytes(t *testing.T) {
	rng := seeded(1)
	c := randomNormals(rng, 2, 140, 0.2) // wide enough for the iterative eigensolver
	first, second := draw(rng, 30, c...), draw(rng, 30, c...)
	forEveryMethod(t, func(t *testing.T, method string) {
		run := func() []byte {
			o := Options{Dims: 3, Method: method, Priorities: map[string]float64{labelOf(0): 2, "y": 1, "z": 1}}
			set := first.set()
			m := fit(t, set, o)
			if method == "auto" { // the only one whose refit searches differently
				o.Previous = m
				m = fit(t, second.addTo(set), o)
			}
			return must(json.Marshal(m))
		}
		if !bytes.Equal(run(), run()) {
			t.Error("two runs differ")
		}
	})
}

func TestAutoSeesWhatLDACannot(t *testing.T) {
	rng, zero := seeded(2), make([]float64, 8)
	c := []stats.Moments{
		normal(zero, diagonal(1, 1, 1, 1, 1, 1, 1, 1)),
		normal(zero, diagonal(1, 1, 1, 25, 1, 1, 1, 1)),
		normal(zero, diagonal(1, 1, 1, 1, 1, 1, 25, 1)),
	}
	train, test := draw(rng, 500, c...), draw(rng, 500, c...)
	m, auto := scoreAt(t, "auto", train, test)
	if _, lda := scoreAt(t, "lda", train, test); auto < 72 || auto < lda+10 {
		t.Errorf("auto scores %.1f and lda %.1f", auto, lda)
	}
	top := m.Diagnostics.TopFeatures
	if names := []string{top[0].Feature, top[1].Feature}; !slices.Contains(names, "x3") || !slices.Contains(names, "x6") || top[0].Weight+top[1].Weight < 0.9 {
		t.Errorf("the top features are %v", top)
	}
}

func TestAutoDoesNotSpendItsWidthOnEasyOrHopelessPairs(t *testing.T) {
	round := diagonal(1, 1, 1)
	at := func(x ...float64) stats.Moments { return normal(x, round) }
	for name, other := range map[string]stats.Moments{"easy": at(30, 0.5, 0), "hopeless": at(0, 2, 0.05)} {
		c := []stats.Moments{at(0, 2, 0), at(0, -2, 0), other}
		if kl := retained(fit(t, setOf(c...), Options{Dims: 1}), c[0], c[1]); kl < 6 {
			t.Errorf("beside a pair that is %s, a pair 8 nats apart kept %.2f", name, kl)
		}
	}
}

func TestAutoPutsTheUsefulAxisFirstAndShortensTheRest(t *testing.T) {
	rng := seeded(3)
	c := randomNormals(rng, 2, 8, 0.5)
	c[1].Covariance = c[0].Covariance
	classes := fit(t, draw(rng, 2000, c...).set(), Options{Dims: 4}).Classes
	near(t, "variance of the first axis", classes[0].Covariance[0][0], 1, 0.15)
	for i := 1; i < 4; i++ {
		if v := classes[0].Covariance[i][i]; v > 0.1 || v < 0.005 || math.Abs(classes[0].Mean[i]) > 0.05*math.Abs(classes[0].Mean[0]) {
			t.Errorf("axis %d has variance %g and class mean %g", i, v, classes[0].Mean[i])
		}
	}
}

func TestShrinkageFollowsTheData(t *testing.T) {
	rng := seeded(4)
	shrinkage := func(row func(class, common float64) []float64) float64 {
		s := make(sample, 2)
		for i := range 200 {
			s[i%2] = append(s[i%2], row(float64(i%2), rng.NormFloat64()))
		}
		return fit(t, s.set(), Options{Dims: 2}).Diagnostics.Shrinkage.ToDiagonal
	}
	noisy := shrinkage(func(class, _ float64) []float64 {
		x := noise(rng, 10, 1)
		floats.AddConst(0.2*class, x)
		return x
	})
	fine := shrinkage(func(class, common float64) []float64 {
		x := noise(rng, 10, 0.01)
		floats.AddConst(common, x)
		x[0] += 0.05 * class
		return x
	})
	if noisy < 20*fine {
		t.Errorf("shrinkage is %g for noisy features and %g for a fine difference between them", noisy, fine)
	}
}

func TestGivenShrinkageIsUsed(t *testing.T) {
	c := randomNormals(seeded(5), 2, 6, 1)
	forEveryMethod(t, func(t *testing.T, method string) {
		d := fit(t, setOf(c...), Options{Dims: 2, Method: method, Shrinkage: new(1.0)}).Diagnostics
		var want float64 // every covariance is now the diagonal of the pooled one
		for i := range 6 {
			offset := c[0].Mean[i] - c[1].Mean[i]
			want += offset * offset / (c[0].Covariance.At(i, i) + c[1].Covariance.At(i, i))
		}
		near(t, "full KL", d.FullKL, want, 1e-9)
		if d.Shrinkage != (Shrinkage{1, 1}) {
			t.Errorf("reported %+v", d.Shrinkage)
		}
	})
}

// crossed has a pair of classes apart on the first feature and a closer pair on the second.
func crossed(weights ...float64) []stats.Moments {
	var c []stats.Moments
	for k, mean := range [][]float64{{3, 0, 0}, {-3, 0, 0}, {0, 2, 0}, {0, -2, 0}} {
		c = append(c, normal(mean, diagonal(1, 1, 1)))
		c[k].Weight = weights[k]
	}
	return c
}

func TestPrioritiesSteerTheFit(t *testing.T) {
	c := crossed(1000, 1000, 1000, 1000)
	for _, method := range []string{"auto", "lda", "lda-unweighted", "lol"} {
		plain := fit(t, setOf(c...), Options{Dims: 1, Method: method})
		m := fit(t, setOf(c...), Options{Dims: 1, Method: method, Priorities: map[string]float64{labelOf(2): 100, labelOf(3): 100, "later": 5}})
		if before, after := retained(plain, c[2], c[3]), retained(m, c[2], c[3]); before > 6 || after < 7.9 {
			t.Errorf("%s: the favoured pair went from %.2f to %.2f of 8 nats", method, before, after)
		}
		if !slices.Equal(m.Diagnostics.UnusedPriorities, []string{"later"}) {
			t.Errorf("%s: unused priorities are %v", method, m.Diagnostics.UnusedPriorities)
		}
	}
	reread(fit(t, setOf(c...), Options{Dims: 1, Priorities: map[string]float64{labelOf(0): math.MaxFloat64, labelOf(1): 5e-324}}))
}

func TestOnlyWeightedLDAFollowsThePriors(t *testing.T) {
	set := setOf(crossed(100, 100, 5000, 5000)...)
	near(t, "lda from the second axis", apart(fit(t, set, Options{Dims: 1, Method: "lda"}).Matrix, [][]float64{{0, 1, 0}}), 0, 1e-9)
	near(t, "lda-unweighted from the first", apart(fit(t, set, Options{Dims: 1, Method: "lda-unweighted"}).Matrix, [][]float64{{1, 0, 0}}), 0, 1e-9)
}

func TestEnoughRowsGoesByFadedWeight(t *testing.T) {
	for _, test := range []struct {
		weights  []float64
		setAside []string
	}{
		{[]float64{3, 2, 2, 1}, []string{labelOf(3)}},
		{[]float64{9000, 9000, 10, 9}, []string{labelOf(3)}},
		{[]float64{9000, 3, 3, 3}, nil},
		{[]float64{0, 1e-300, 50, 50}, []string{labelOf(0), labelOf(1)}},
	} {
		m := reread(fit(t, setOf(crossed(test.weights...)...), Options{Dims: 2}))
		if !slices.Equal(m.Diagnostics.ClassesSetAside, test.setAside) || m.Classes[0].Rows != 10000 {
			t.Errorf("weights %v: set aside %v", test.weights, m.Diagnostics.ClassesSetAside)
		}
	}
}

func TestKeptIsOneYardstickForEveryMethod(t *testing.T) {
	train, _ := twoClasses()
	set := train.set()
	auto := fit(t, set, Options{Dims: 2})
	near(t, "auto's share", must(auto.Kept(t.Context(), set)), auto.Diagnostics.Kept, 1e-12)
	for _, method := range Methods()[1:] {
		if kept := must(fit(t, set, Options{Dims: 2, Method: method}).Kept(t.Context(), set)); kept <= 0 || kept > auto.Diagnostics.Kept {
			t.Errorf("%s keeps %g, and auto, which maximizes it, %g", method, kept, auto.Diagnostics.Kept)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	two, four := setOf(crossed(9, 9, 9, 9)[:2]...), setOf(crossed(9, 9, 9, 9)...)
	previous := func(features ...string) *Model {
		m := modelOf([][]float64{make([]float64, len(features))})
		m.Features = features
		return m
	}
	flat := normal([]float64{1, 2, 3}, diagonal(0, 0, 0))
	for _, test := range []struct {
		set   *stats.Set
		o     Options
		want  string
		waits bool
	}{
		{two, Options{}, "dims is 0", false},
		{two, Options{Dims: 3}, "dims is 3 and must be below the number of features, 3", false},
		{two, Options{Dims: 1, Method: "tsne"}, `unknown method "tsne": choose from auto, large-mu`, false},
		{two, Options{Dims: 1, Shrinkage: new(math.NaN())}, "shrinkage is NaN", false},
		{two, Options{Dims: 1, MinGain: -1}, "gain is -1", false},
		{two, Options{Dims: 1, Priorities: map[string]float64{"a\n": 0}}, `class "a\n" has priority 0`, false},
		{two, Options{Dims: 1, Start: [][]float64{{1, 2, 3}}}, "auto takes no start", false},
		{two, Options{Dims: 1, Method: "gradient", Start: [][]float64{{1, 2}}}, "start row 0 has 2 numbers, not 3", false},
		{two, Options{Dims: 1, Previous: &Model{}}, "previous model is invalid", false},
		{two, Options{Dims: 2, Previous: previous("x0", "x1", "x2")}, "dims is 2 and the previous model has 1", false},
		{two, Options{Dims: 1, Previous: previous("x0", "x1", "y")}, `model has feature "y"`, false},
		{two, Options{Dims: 1, Previous: previous("x0", "x1")}, `data has feature "x2"`, false},
		{four, Options{Dims: 1, Method: "regime"}, "for two classes and there are 4: use auto", false},
		{setOf(flat, flat), Options{Dims: 1}, "every feature is constant", false},
		{must(stats.New(featureNames(3))), Options{Dims: 1}, "needs two classes", true},
		{setOf(crossed(9, 1, 0, 0)...), Options{Dims: 1}, `class "c001" has 1`, true},
		{two, Options{Dims: 1, Method: "small-mu", ClassOne: "later"}, `too few rows of "later"`, true},
	} {
		_, err := Fit(t.Context(), test.set, test.o)
		if err == nil || !strings.Contains(err.Error(), test.want) || errors.Is(err, ErrTooFewRows) != test.waits {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
}

func TestDivergencesRefusesBadMoments(t *testing.T) {
	good := normal([]float64{0, 0}, diagonal(1, 1))
	for want, bad := range map[string]stats.Moments{
		"not positive definite": normal([]float64{0, 0}, diagonal(1, 0)),
		"has 3 numbers, not 2":  normal([]float64{0, 0, 0}, diagonal(1, 1, 1)),
		"holds NaN":             normal([]float64{0, 0}, diagonal(1, math.NaN())),
		"missing":               {Mean: []float64{0, 0}},
	} {
		if _, err := Divergences(good, bad); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// impatient is a context that ends once it has been asked so many times.
type impatient struct {
	context.Context
	left atomic.Int64
}

func (c *impatient) Err() error {
	if c.left.Add(-1) < 0 {
		return context.Canceled
	}
	return nil
}

func TestFitStopsWhereverItsContextEnds(t *testing.T) {
	train, _ := twoClasses()
	set := train.set()
	forEveryMethod(t, func(t *testing.T, method string) {
		o := Options{Dims: 2, Method: method}
		o.Previous = fit(t, set, o)
		ctx := &impatient{Context: t.Context()}
		ctx.left.Store(math.MaxInt64)
		must(Fit(ctx, set, o))
		checks := math.MaxInt64 - ctx.left.Load()
		for after := int64(0); after < checks; after += 1 + after/3 {
			ctx.left.Store(after)
			if _, err := Fit(ctx, set, o); !errors.Is(err, context.Canceled) || ctx.left.Load() < -20 {
				t.Fatalf("ended at check %d of %d: got %v after %d more", after, checks, err, -ctx.left.Load())
			}
		}
	})
}
