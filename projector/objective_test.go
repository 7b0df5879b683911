package projector

import (
	"context"
	"slices"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

func TestGradientsMatchFiniteDifferences(t *testing.T) {
	rng := seeded(1)
	posed := func(name string, classes int, o Options) landscape {
		c := randomNormals(rng, classes, 7, 1)
		c[0].Weight = 30
		o.Dims = 3
		return must(pose(t.Context(), setOf(c...), must(findMethod(name)), o)).score
	}
	anchor := orthonormal(fromRows(noiseRows(rng, 2, 7)))
	for _, test := range []struct {
		name string
		f    landscape
	}{
		{"KL(1‖2)", posed("gradient", 2, Options{})},
		{"KL(2‖1)", posed("gradient", 2, Options{ClassOne: labelOf(1)})},
		{"harmonic mean", posed("auto", 5, Options{Priorities: map[string]float64{labelOf(2): 7}})},
		{"overlap", func(_ context.Context, a matrix) (float64, matrix, error) { return overlap(a, anchor) }},
	} {
		a := fromRows(noiseRows(rng, 3, 7))
		_, got, err := test.f(t.Context(), a)
		if err != nil {
			t.Fatal(err)
		}
		want := fd.Gradient(nil, func(x []float64) float64 {
			score, _, _ := test.f(t.Context(), kernel.RowMajor(3, 7, x))
			return score
		}, a.Data, &fd.Settings{Formula: fd.Central})
		near(t, test.name+": relative error", floats.Distance(got.Data, want, 2)/floats.Norm(want, 2), 0, 1e-6)
	}
}

func TestDiagnosticsMatchTheTextbook(t *testing.T) {
	c := randomNormals(seeded(2), 5, 8, 1)
	importance := make([]float64, len(c))
	for k := range c {
		c[k].Weight = float64(1000 * (k + 1))
		importance[k] = c[k].Weight
	}
	importance[1] *= 3
	m := fit(t, setOf(c...), Options{Dims: 3, Shrinkage: new(0.0), Priorities: map[string]float64{labelOf(1): 3}})

	var weight, kept, full float64
	var closest []float64
	for i := range c {
		for j := range i {
			w, forward, back := importance[i]*importance[j], retained(m, c[i], c[j]), retained(m, c[j], c[i])
			weight += 2 * w
			kept += w/(forward+softening) + w/(back+softening)
			full += w/(textbookKL(c[i], c[j])+softening) + w/(textbookKL(c[j], c[i])+softening)
			closest = append(closest, min(forward, back))
		}
	}
	d := m.Diagnostics
	near(t, "KL", d.KL, weight/kept-softening, 1e-8)
	near(t, "full KL", d.DMu+d.DSigma, weight/full-softening, 1e-8)
	near(t, "share kept", d.Kept, d.KL/d.FullKL, 1e-12)

	slices.Sort(closest)
	if len(d.HardestPairs) != hardestPairs {
		t.Fatalf("got %d hardest pairs", len(d.HardestPairs))
	}
	index := func(label string) int { return slices.Index(setOf(c...).Labels(), label) }
	for i, pair := range d.HardestPairs {
		near(t, "a hard pair's KL", pair.KL, closest[i], 1e-8)
		near(t, "its KL by its labels", retained(m, c[index(pair.A)], c[index(pair.B)]), pair.KL, 1e-8)
		near(t, "its full KL", pair.FullKL, textbookKL(c[index(pair.A)], c[index(pair.B)]), 1e-8)
	}
}

func TestComparingInBlocksChangesNothing(t *testing.T) {
	p := must(pose(t.Context(), setOf(randomNormals(seeded(3), 7, 5, 1)...), methods()[0], Options{Dims: 2}))
	whole, blocks := must(p.classes.compare(t.Context(), 7)), must(p.classes.compare(t.Context(), 3))
	if !floats.EqualApprox(whole.dMu.Data, blocks.dMu.Data, 1e-12) || !floats.EqualApprox(whole.dSigma.Data, blocks.dSigma.Data, 1e-12) {
		t.Error("the divergences depend on the size of a block")
	}
}

// Above about 128 features, leading and auto's starts leave the dense decomposition.
func TestWideDataFindsTheSameEigenvectors(t *testing.T) {
	const d = 200
	rng := seeded(4)
	s := identity(d)
	kernel.RankK(s, 1.0/d, fromRows(noiseRows(rng, d, d)))
	wantValues, want, err := eigen(s)
	if err != nil {
		t.Fatal(err)
	}
	values, got, err := leading(t.Context(), func(x matrix) matrix { return mul(x, s) }, d, 5, precisely)
	if err != nil {
		t.Fatal(err)
	}
	for i := range values {
		near(t, "eigenvalue", values[i], wantValues[i], 1e-9)
		near(t, "distance of an eigenvector", apart([][]float64{row(got, i)}, [][]float64{row(want, i)}), 0, 1e-6)
	}
}
