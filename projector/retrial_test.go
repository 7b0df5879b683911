package projector

import (
	"math/rand/v2"
	"testing"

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

func TestAFrozenClassifierOutlivesRefitsOnIndicators(t *testing.T) {
	for _, sampleRows := range []int{0, 900} {
		rng := seeded(4)
		first, test := indicators(rng, 100), indicators(rng, 2000)
		set, o := first.sampledSet(sampleRows), Options{Dims: 3} // every refit is published
		o.Previous = fit(t, set, o)
		trained := first.through(o.Previous)
		before := accuracy(trained, test.through(o.Previous))
		for _, rows := range []int{100, 400, 2000} {
			o.Previous = fit(t, indicators(rng, rows).addTo(set), o)
			if after := accuracy(trained, test.through(o.Previous)); after < before-2 {
				t.Errorf("with a sample of %d, version %d scores %.1f, down from %.1f", sampleRows, o.Previous.Version, after, before)
			}
		}
	}
}
