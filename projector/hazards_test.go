package projector

// Data that broke other tools, put to every method.

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/stats"
)

// twoClasses returns rows to train and to test on, with six features.
func twoClasses() (train, test sample) {
	rng := seeded(7)
	c := randomNormals(rng, 2, 6, 0.6)
	return draw(rng, 400, c...), draw(rng, 400, c...)
}

func scoreAt(t *testing.T, method string, train, test sample) (*Model, float64) {
	t.Helper()
	m := reread(fit(t, train.set(), Options{Dims: 2, Method: method}))
	return m, accuracy(train.through(m), test.through(m))
}

// sameOutput compares two outputs to a tolerance relative to their size.
func sameOutput(t *testing.T, got, want sample, tolerance float64) {
	t.Helper()
	a, b := slices.Concat(slices.Concat(got...)...), slices.Concat(slices.Concat(want...)...)
	near(t, "relative difference of the outputs", floats.Distance(a, b, 2)/floats.Norm(b, 2), 0, tolerance)
}

func TestAConstantOrCopiedFeatureIsSetAside(t *testing.T) {
	train, test := twoClasses()
	for name, extra := range map[string]func(x []float64) float64{
		"constant":        func([]float64) float64 { return 0.1 },
		"copied":          func(x []float64) float64 { return x[0] },
		"in another unit": func(x []float64) float64 { return 32 - 1.8*x[1] },
	} {
		t.Run(name, func(t *testing.T) {
			insert := func(_ int, x []float64) []float64 { return slices.Insert(x, 2, extra(x)) }
			forEveryMethod(t, func(t *testing.T, method string) {
				o := Options{Dims: 2, Method: method}
				m := reread(fit(t, train.with(insert).set(), o))
				sameOutput(t, test.with(insert).through(m), test.through(fit(t, train.set(), o)), 1e-6)
				if !slices.Equal(m.Diagnostics.FeaturesSetAside, []string{"x2"}) || m.Matrix[0][2] != 0 || m.Matrix[1][2] != 0 {
					t.Errorf("set aside %v, with matrix %v", m.Diagnostics.FeaturesSetAside, m.Matrix)
				}
			})
		})
	}
}

func TestAPreviousModelMayLeanOnACopy(t *testing.T) {
	train, _ := twoClasses()
	set := train.with(func(_ int, x []float64) []float64 { return append(x, -2*x[0]) }).set()
	m := fit(t, set, Options{Dims: 2})
	for _, direction := range m.Matrix {
		direction[0], direction[6] = 0, direction[0]/-2
	}
	near(t, "share kept", must(m.Kept(t.Context(), set)), m.Diagnostics.Kept, 1e-9)
}

func TestSingularCovariancesCostNoAccuracy(t *testing.T) {
	train, test := twoClasses()
	for name, extra := range map[string]func(class float64, x []float64) float64{
		"constant within one class":  func(class float64, x []float64) float64 { return class * math.Sin(1000*x[0]) },
		"constant within each class": func(class float64, _ []float64) float64 { return class },
	} {
		t.Run(name, func(t *testing.T) {
			add := func(k int, x []float64) []float64 { return append(x, extra(float64(k), x)) }
			forEveryMethod(t, func(t *testing.T, method string) {
				_, plain := scoreAt(t, method, train, test)
				if must(findMethod(method)).twoClass {
					// These shrink only once a covariance is singular, and that alone can move their optimum.
					shrunk := fit(t, train.set(), Options{Dims: 2, Method: method, Shrinkage: new(leastToPooled)})
					plain = min(plain, accuracy(train.through(shrunk), test.through(shrunk)))
				}
				m, got := scoreAt(t, method, train.with(add), test.with(add))
				if got < plain-2 {
					t.Errorf("accuracy fell from %.1f to %.1f", plain, got)
				}
				if m.Diagnostics.Shrinkage.ToPooled == 0 {
					t.Error("the model does not say that it shrank the covariances")
				}
				reread(fit(t, train.with(add).set(), Options{Dims: 2, Method: method, Shrinkage: new(0.0)}))
			})
		})
	}
}

func TestMoreFeaturesThanRows(t *testing.T) {
	rng := seeded(9)
	c := randomNormals(rng, 2, 40, 1)
	train, test := draw(rng, 8, c...), draw(rng, 100, c...)
	forEveryMethod(t, func(t *testing.T, method string) {
		m := reread(fit(t, train.set(), Options{Dims: 2, Method: method}))
		if got := accuracy(test.through(m), test.through(m)); got < 85 || m.Diagnostics.Shrinkage.ToDiagonal < 0.5 {
			t.Errorf("accuracy is %.1f with shrinkage %+v", got, m.Diagnostics.Shrinkage)
		}
	})
}

func TestAClassWithOneRowIsCountedAndNamed(t *testing.T) {
	train, _ := twoClasses()
	forEveryMethod(t, func(t *testing.T, method string) {
		set := train.set()
		plain := fit(t, set, Options{Dims: 2, Method: method})
		must(set.Add("rare", []float64{9, 9, 9, 9, 9, 9}))
		m := reread(fit(t, set, Options{Dims: 2, Method: method}))
		if rare := m.Classes[2]; rare.Label != "rare" || rare.Rows != 1 || rare.Mean != nil || !slices.Equal(m.Diagnostics.ClassesSetAside, []string{"rare"}) {
			t.Errorf("the class is %+v, and %v are set aside", rare, m.Diagnostics.ClassesSetAside)
		}
		sameOutput(t, train.through(m), train.through(plain), 0)
	})
}

func TestOneClassIsRefused(t *testing.T) {
	train, _ := twoClasses()
	forEveryMethod(t, func(t *testing.T, method string) {
		_, err := Fit(t.Context(), train[:1].set(), Options{Dims: 2, Method: method})
		if !errors.Is(err, ErrTooFewRows) || !strings.Contains(err.Error(), `only one class, "c000"`) {
			t.Errorf("got %v", err)
		}
	})
}

func TestWidthIsExactWhateverTheRank(t *testing.T) {
	train, _ := twoClasses()
	samples := map[string]sample{
		"full rank":         train,
		"rank 2":            train.with(func(_ int, x []float64) []float64 { return []float64{x[0], x[1], x[0], x[1], x[0] + x[1], -x[0]} }),
		"two that vary":     train.with(func(_ int, x []float64) []float64 { return []float64{x[0], 1, 2, x[1], 0, 0} }),
		"one that varies":   train.with(func(_ int, x []float64) []float64 { return []float64{0, 1, 2, x[1], 0, 0} }),
		"two rows a class":  {train[0][:2], train[1][:2]},
		"no spread at all":  train.with(func(k int, _ []float64) []float64 { return []float64{float64(k), 1, float64(-k), 0, 0, 0} }),
		"identical classes": {train[0], train[0]},
	}
	forEveryMethod(t, func(t *testing.T, method string) {
		for name, s := range samples {
			o := Options{Dims: 5, Method: method}
			o.Previous = reread(fit(t, s.set(), o))
			if again := reread(fit(t, s.set(), o)); len(o.Previous.Matrix) != 5 || len(again.Matrix) != 5 {
				t.Errorf("%s: %d rows, then %d", name, len(o.Previous.Matrix), len(again.Matrix))
			}
			reread(fit(t, train.set(), o))
		}
		_, err := Fit(t.Context(), train.set(), Options{Dims: 7, Method: method})
		if err == nil || !strings.Contains(err.Error(), "7") || !strings.Contains(err.Error(), "6") {
			t.Errorf("7 dimensions of 6 features: got %v", err)
		}
	})
}

func TestBatchingDoesNotChangeTheModel(t *testing.T) {
	train, _ := twoClasses()
	whole := must(stats.New(featureNames(6)))
	for k := range train {
		must(whole.Add(labelOf(k), slices.Concat(train[k]...)))
	}
	forEveryMethod(t, func(t *testing.T, method string) {
		o := Options{Dims: 2, Method: method}
		sameOutput(t, train.through(fit(t, train.set(), o)), train.through(fit(t, whole, o)), 1e-6)
	})
}

func TestCountsPast32BitsAreExact(t *testing.T) {
	const rows = 1<<53 + 1
	c := randomNormals(seeded(10), 2, 6, 1)
	c[0].Rows, c[0].Weight = rows, rows
	forEveryMethod(t, func(t *testing.T, method string) {
		if got := reread(fit(t, setOf(c...), Options{Dims: 2, Method: method})).Classes[0].Rows; got != rows {
			t.Errorf("counted %d rows, not %d", got, int64(rows))
		}
	})
}

func TestFloat32FeaturesFarFromZero(t *testing.T) {
	train, _ := twoClasses()
	far := train.with(func(_ int, x []float64) []float64 {
		for i := range x {
			x[i] = float64(float32(x[i] + 10000))
		}
		return x
	})
	forEveryMethod(t, func(t *testing.T, method string) {
		o := Options{Dims: 2, Method: method}
		sameOutput(t, far.through(fit(t, far.set(), o)), train.through(fit(t, train.set(), o)), 5e-3)
	})
}

func TestRowsThatAreNotFiniteChangeNothing(t *testing.T) {
	train, _ := twoClasses()
	set := train.set()
	for _, bad := range []float64{math.NaN(), math.Inf(-1), 1e200} {
		must(set.Add(labelOf(0), []float64{1, 2, bad, 4, 5, 6}))
	}
	forEveryMethod(t, func(t *testing.T, method string) {
		o := Options{Dims: 2, Method: method}
		sameOutput(t, train.through(fit(t, set, o)), train.through(fit(t, train.set(), o)), 0)
	})
}

func TestUnitsOfFeaturesDoNotMatter(t *testing.T) {
	train, _ := twoClasses()
	for _, units := range [][]float64{{1e-6, 1, 1e9, 1e3, 1, 1e-3}, {1e-130, 1, 1e130, 1e60, 1, 1e-60}} {
		scaled := train.with(func(_ int, x []float64) []float64 { return floats.MulTo(x, x, units) })
		forEveryMethod(t, func(t *testing.T, method string) {
			o := Options{Dims: 3, Method: method}
			plain, m := fit(t, train.set(), o), reread(fit(t, scaled.set(), o))
			if method != "pca" && method != "lol" { // these two are defined in the features' units
				near(t, "share kept", m.Diagnostics.Kept, plain.Diagnostics.Kept, 1e-6)
			}
			o.Previous = m
			reread(fit(t, scaled.set(), o))
		})
	}
}

func TestOneHugeValueGivesAFiniteModel(t *testing.T) {
	train, _ := twoClasses()
	forEveryMethod(t, func(t *testing.T, method string) {
		set, o := train.set(), Options{Dims: 2, Method: method}
		previous := fit(t, set, o)
		must(set.Add(labelOf(0), []float64{1e139, 0, -1e139, 0, 1e20, 0}))
		reread(fit(t, set, o))
		o.Previous = previous
		reread(fit(t, set, o))
	})
}

func TestHundredsOfClasses(t *testing.T) {
	rng := seeded(11)
	set := draw(rng, 4, randomNormals(rng, 200, 5, 3)...).set()
	if m := reread(fit(t, set, Options{Dims: 2})); len(m.Classes) != 200 || len(m.Diagnostics.ClassesSetAside) > 0 {
		t.Errorf("%d classes, of which %v are set aside", len(m.Classes), m.Diagnostics.ClassesSetAside)
	}
}
