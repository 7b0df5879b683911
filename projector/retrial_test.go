package projector

import (
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/stats"
)

// refitter follows a stream that keeps a sample.
type refitter struct {
	t     *testing.T
	set   *stats.Set
	model *Model
}

func newRefitter(t *testing.T, rows sample, dims int) *refitter {
	set := rows.sampledSet(900)
	return &refitter{t, set, fit(t, set, Options{Dims: dims})}
}

func (r *refitter) add(rows sample) {
	r.model = fit(r.t, rows.addTo(r.set), Options{Dims: len(r.model.Matrix), Previous: r.model, MinGain: DefaultMinGain})
}

func (r *refitter) wantAsGoodAsAFreshFit(test sample) {
	fresh := fit(r.t, r.set, Options{Dims: len(r.model.Matrix)})
	got, want := accuracy(test.through(r.model), test.through(r.model)), accuracy(test.through(fresh), test.through(fresh))
	if r.model.Version == 1 || got < want-1 {
		r.t.Errorf("version %d scores %.1f, and a fresh fit %.1f", r.model.Version, got, want)
	}
}

func TestAQuietStreamWithASampleMakesNoNewVersions(t *testing.T) {
	rng := seeded(1)
	c := randomNormals(rng, 3, 8, 0.5)
	r := newRefitter(t, draw(rng, 2000, c...), 3)
	for range 5 {
		r.add(draw(rng, 2000, c...))
	}
	if r.model.Version != 1 || r.model.Diagnostics.HeldOut == nil {
		t.Errorf("version %d has the held-out figures %v", r.model.Version, r.model.Diagnostics.HeldOut)
	}
}

func TestARefitWithASampleFollowsDrift(t *testing.T) {
	rng := seeded(2)
	r, moved := newRefitter(t, draw(rng, 500, randomNormals(rng, 3, 8, 0.5)...), 2), randomNormals(rng, 3, 8, 0.5)
	for range 4 {
		if err := r.set.Fade(0.25); err != nil {
			t.Fatal(err)
		}
		r.add(draw(rng, 400, moved...))
	}
	r.wantAsGoodAsAFreshFit(draw(rng, 2000, moved...))
}

func TestARefitTakesInAClassThatComesLate(t *testing.T) {
	rng := seeded(3)
	c := randomNormals(rng, 4, 8, 0.7)
	r := newRefitter(t, draw(rng, 500, c[:3]...), 3)
	r.add(draw(rng, 500, c...))
	r.wantAsGoodAsAFreshFit(draw(rng, 2000, c...))
}

// indicators has a rare class that one indicator all but decides. The variance of that indicator
// within classes is mostly shrinkage, which falls as rows come.
func indicators(rng *rand.Rand, rows int) sample {
	s := sample{noiseRows(rng, rows, 20), noiseRows(rng, rows, 20), noiseRows(rng, rows/10, 20)}
	return s.with(func(k int, x []float64) []float64 {
		for j := 2; j < len(x); j++ {
			x[j] = float64(rng.IntN(20) / 19)
		}
		x[0], x[1] = x[0]+2*float64(k%2), float64(k/2)
		return x
	})
}

// The classes differ a little in mean along feature 0, and a lot in spread along features 1 and 2.
func ring(rng *rand.Rand, rows int, spread float64) sample {
	return sample{noiseRows(rng, rows, 12), noiseRows(rng, rows, 12)}.with(func(k int, x []float64) []float64 {
		if k == 1 {
			x[0], x[1], x[2] = x[0]+1, x[1]*spread, x[2]*spread
		}
		return x
	})
}

// Fisher's spare axes are tiny, so a model that uses them must break a frozen Gaussian classifier.
func TestOnlyAProvisionalModelIsReplacedAtACostToFrozenClassifiers(t *testing.T) {
	for rows, provisional := range map[int64]bool{100: true, settledRows: false} {
		rng := seeded(1)
		set := ring(rng, 500, 1.8).sampledSet(1000)
		poor := fit(t, set, Options{Dims: 3, Method: "lda"})
		floats.Scale(idleAxis, poor.Matrix[1])
		floats.Scale(idleAxis, poor.Matrix[2])
		poor.Method, poor.Classes, poor.Diagnostics.Reference = "auto", nil, &Reference{Rows: rows}
		m := reread(fit(t, set, Options{Dims: 3, Previous: poor, MinGain: DefaultMinGain}))
		spare := max(m.Classes[0].Covariance[1][1], m.Classes[0].Covariance[2][2])
		if (spare > 0.01) != provisional || m.Diagnostics.Reference.Provisional() != provisional {
			t.Errorf("after a model of %d rows, the spare axes have variance %.2g and the reference is %+v", rows, spare, m.Diagnostics.Reference)
		}
	}
}

func TestASettledModelGivesWayWhenTheDataChanges(t *testing.T) {
	rng := seeded(1)
	apart := ring(rng, 3000, 1).with(func(k int, x []float64) []float64 {
		x[0] += 3 * float64(k)
		return x
	})
	r := newRefitter(t, apart, 3)
	if r.model.Diagnostics.Reference.Provisional() {
		t.Fatal("a model of 6,000 rows is provisional")
	}
	for range 3 {
		if err := r.set.Fade(0.05); err != nil {
			t.Fatal(err)
		}
		r.add(ring(rng, 1000, 3))
	}
	r.wantAsGoodAsAFreshFit(ring(rng, 2000, 3))
}

func TestAFrozenClassifierOutlivesRefitsOnIndicators(t *testing.T) {
	for sampleRows, firstRows := range map[int]int{0: 100, 900: settledRows / 2} {
		rng := seeded(4)
		first, test := indicators(rng, firstRows), indicators(rng, 2000)
		set, o := first.sampledSet(sampleRows), Options{Dims: 3} // every refit is published
		o.Previous = fit(t, set, o)
		trained := first.through(o.Previous)
		before := accuracy(trained, test.through(o.Previous))
		for _, rows := range []int{firstRows, 20 * firstRows} {
			o.Previous = fit(t, indicators(rng, rows).addTo(set), o)
			if after := accuracy(trained, test.through(o.Previous)); after < before-2 {
				t.Errorf("with a sample of %d, version %d scores %.1f, down from %.1f", sampleRows, o.Previous.Version, after, before)
			}
		}
	}
}
