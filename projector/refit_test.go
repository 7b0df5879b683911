package projector

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/stats"
)

func TestAQuietStreamMakesNoNewVersions(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, method string) {
		rng := seeded(1)
		c := randomNormals(rng, 2, 6, 1)
		set, o := draw(rng, 5000, c...).set(), Options{Dims: 2, Method: method, MinGain: DefaultMinGain}
		first := fit(t, set, o)
		o.Previous = first
		m := fit(t, draw(rng, 500, c...).addTo(set), o)
		if m.Version != 1 || !reflect.DeepEqual(m.Matrix, first.Matrix) || !slices.Equal(m.Center, first.Center) {
			t.Errorf("version %d has another matrix or center", m.Version)
		}
		if m.Classes[0].Rows != 5500 || m.Diagnostics.KL == first.Diagnostics.KL {
			t.Errorf("the figures were not renewed: %d rows", m.Classes[0].Rows)
		}
		o.MinGain = 0
		if m := fit(t, set, o); m.Version != 2 {
			t.Errorf("with no least gain the version is %d", m.Version)
		}
	})
}

func TestARefitIsTurnedOntoThePreviousAxes(t *testing.T) {
	train, _ := twoClasses()
	forEveryMethod(t, func(t *testing.T, method string) {
		o := Options{Dims: 3, Method: method}
		o.Previous = fit(t, train.set(), o)
		kept := o.Previous.Diagnostics.Kept
		turn := orthonormal(fromRows(noiseRows(seeded(2), 3, 3)))
		o.Previous.Matrix = toRows(mul(turn, fromRows(o.Previous.Matrix)))
		floats.AddConst(3, o.Previous.Center)

		m := fit(t, train.set(), o)
		sameOutput(t, train.through(m), train.through(o.Previous), 1e-3)
		near(t, "share kept", m.Diagnostics.Kept, kept, 1e-4)
	})
}

func TestAPreviousModelOfAnotherMethodIsNeverKept(t *testing.T) {
	train, _ := twoClasses()
	previous := fit(t, train.set(), Options{Dims: 1, Method: "lda"})
	floats.Scale(-1, previous.Matrix[0])
	m := fit(t, train.set(), Options{Dims: 1, Method: "lda-unweighted", Previous: previous, MinGain: 1})
	if m.Version != 2 || m.Method != "lda-unweighted" {
		t.Errorf("got version %d of %s", m.Version, m.Method)
	}
	sameOutput(t, train.through(m), train.through(previous), 1e-9)
}

func TestARefitMatchesFeaturesByName(t *testing.T) {
	train, more := twoClasses()
	names := featureNames(6)
	slices.Reverse(names)
	reversed := more.with(func(_ int, x []float64) []float64 { slices.Reverse(x); return x }).addTo(must(stats.New(names)))
	forEveryMethod(t, func(t *testing.T, method string) {
		o := Options{Dims: 2, Method: method}
		o.Previous = fit(t, train.set(), o)
		got, want := fit(t, reversed, o), fit(t, more.set(), o)
		if !slices.Equal(got.Features, o.Previous.Features) {
			t.Fatalf("the features are %v", got.Features)
		}
		sameOutput(t, train.through(got), train.through(want), 1e-6)
		sameOutput(t, sample{got.Classes[1].Covariance}, sample{want.Classes[1].Covariance}, 1e-6)
	})
}

// With more dimensions than the classes need, a fresh fit fills the rest with noise.
func TestTheTetherHoldsAxesThatTheDataDoesNotDecide(t *testing.T) {
	rng := seeded(3)
	c := randomNormals(rng, 2, 12, 0.5)
	c[1].Covariance = c[0].Covariance
	first, set := fit(t, draw(rng, 1000, c...).set(), Options{Dims: 4}), draw(rng, 1000, c...).set()
	fresh, tethered := fit(t, set, Options{Dims: 4}), fit(t, set, Options{Dims: 4, Previous: first})
	if free, held := apart(fresh.Matrix, first.Matrix), apart(tethered.Matrix, first.Matrix); held > free/4 {
		t.Errorf("a fresh fit moved %.2f and a refit %.2f", free, held)
	}
}

func TestAlignments(t *testing.T) {
	b := fromRows([][]float64{{1, 0, 0}, {0, 1, 0}})
	for name, c := range map[string]struct {
		align    alignment
		previous [][]float64
		want     []float64
	}{
		"a rotation keeps lengths":          {rotate, [][]float64{{0, -1.1, 0}, {900, 0, 0}}, []float64{0, -1, 0, 1, 0, 0}},
		"reshaping restores them":           {reshape, [][]float64{{0, -1.1, 0}, {900, 2, 0}}, []float64{0, -1.1, 0, 900, 2, 0}},
		"a new axis keeps the old's length": {reshape, [][]float64{{2, 0, 0}, {0, 3, 4}}, []float64{2, 0, 0, 0, 5, 0}},
	} {
		if got := must(c.align(b, fromRows(c.previous), identity(3))); !floats.EqualApprox(got.Data, c.want, 1e-9) {
			t.Errorf("%s: got %v, want %v", name, got.Data, c.want)
		}
	}
	if got := must(reshape(b, fromRows([][]float64{{2, 0, 0}, {0, 0, 0}}), identity(3))); orthonormal(got).Rows != 2 {
		t.Errorf("an axis that was zero stays so: %v", got.Data)
	}
}

func TestNoiseInACrowdedFitEarnsNoVersionButAChangeDoes(t *testing.T) {
	rng := seeded(4)
	c := randomNormals(rng, 2, 40, 0.2)
	set, o := draw(rng, 20, c...).set(), Options{Dims: 2, MinGain: DefaultMinGain}
	o.Previous = fit(t, set, o)
	if m := fit(t, draw(rng, 3, c...).addTo(set), o); m.Version != 1 {
		t.Error("six more rows of 40 features made a new version")
	}
	if m := fit(t, draw(rng, 20, randomNormals(rng, 2, 40, 0.2)...).set(), o); m.Version != 2 {
		t.Error("other classes altogether made no new version")
	}
}

func TestAChangeOfUnitsEarnsANewVersion(t *testing.T) {
	train, _ := twoClasses()
	for sampleRows, factor := range map[int]float64{0: 100, 1: 0.01, 200: 100} {
		changed := train.with(func(_ int, x []float64) []float64 { return floats.ScaleTo(make([]float64, len(x)), factor, x) })
		o := Options{Dims: 2, MinGain: DefaultMinGain}
		o.Previous = fit(t, train.sampledSet(sampleRows), o)
		m := fit(t, changed.sampledSet(sampleRows), o)
		if m.Version != 2 {
			t.Fatalf("the output changed by a factor of %g and the model was kept", factor)
		}
		near(t, "growth of the output", math.Sqrt(m.Classes[0].Covariance[0][0]/o.Previous.Classes[0].Covariance[0][0]), 1, 0.25)
	}
}

func TestRefitsFollowDriftOnAFadingStream(t *testing.T) {
	for seed, test := range []struct {
		classes, features, dims, moved int
		share                          float64 // how far the classes move toward unrelated ones
	}{
		{2, 12, 2, 2, 1}, {6, 16, 2, 6, 1}, {6, 16, 4, 2, 1}, {6, 16, 4, 6, 0.4}, {10, 20, 8, 10, 1}, {10, 20, 3, 3, 0.6},
	} {
		t.Run(fmt.Sprintf("%+v", test), func(t *testing.T) {
			rng := seeded(uint64(seed))
			c := randomNormals(rng, test.classes, test.features, 0.25)
			for k := range c {
				c[k].Covariance.AddSym(c[k].Covariance, c[0].Covariance)
			}
			set, o := draw(rng, 1000, c...).set(), Options{Dims: test.dims, MinGain: DefaultMinGain}
			o.Previous = fit(t, set, o)
			for k, other := range randomNormals(rng, test.moved, test.features, 0.5) {
				floats.Scale(1-test.share, c[k].Mean)
				floats.AddScaled(c[k].Mean, test.share, other.Mean)
			}
			for range 10 { // five half-lives
				if err := set.Fade(1 / math.Sqrt2); err != nil {
					t.Fatal(err)
				}
				o.Previous = fit(t, draw(rng, 300, c...).addTo(set), o)
			}
			rows := draw(rng, 6000/test.classes, c...)
			fresh := fit(t, draw(rng, 1000, c...).set(), Options{Dims: test.dims})
			got, want := accuracy(rows.through(o.Previous), rows.through(o.Previous)), accuracy(rows.through(fresh), rows.through(fresh))
			t.Logf("version %d scores %.1f and a fresh fit %.1f", o.Previous.Version, got, want)
			if got < want-2 {
				t.Error("the refits fell behind")
			}
		})
	}
}
