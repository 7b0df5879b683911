package classify

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/klproj/klproj/internal/kernel"
)

// line draws as many rows of each of two classes, with one feature.
func line(seed uint64, rows int, value func(class int, noise float64) float64) Rows {
	rng, r := rand.New(rand.NewPCG(seed, 0)), Rows{Classes: 2}
	var values []float64
	for i := range rows {
		values, r.Class, r.Weight = append(values, value(i%2, rng.NormFloat64())), append(r.Class, i%2), append(r.Weight, 1)
	}
	return r.With(kernel.RowMajor(rows, 1, values))
}

func grade(t *testing.T, priors []float64, value func(int, float64) float64) *Grades {
	g := &Grades{Priors: priors}
	if err := g.Add(t.Context(), line(1, 1000, value), line(2, 6000, value)); err != nil {
		t.Fatal(err)
	}
	return g
}

func TestGradesReachBayesRates(t *testing.T) {
	g, phi := grade(t, []float64{0.9, 0.1}, func(k int, noise float64) float64 { return 2*float64(k) + noise }), distuv.UnitNormal.CDF
	cut := 1 + math.Log(9)/2
	majority, even := g.Majority()
	for name, c := range map[string][2]float64{
		"plain": {g.Accuracy().Mean(), 0.9*phi(cut) + 0.1*phi(2-cut)}, "balanced": {g.BalancedAccuracy().Mean(), phi(1)},
		"majority": {majority, 0.9}, "balanced majority": {even, 0.5},
		"standard error": {10 * g.BalancedAccuracy().StandardError(), 10 * math.Sqrt(phi(1)*phi(-1)/6000)},
	} {
		if math.Abs(c[0]-c[1]) > 0.01 {
			t.Errorf("%s is %.3f, want %.3f", name, c[0], c[1])
		}
	}
}

func TestEachClassifierSeesWhatItShould(t *testing.T) {
	for name, c := range map[string]struct {
		value func(int, float64) float64
		sees  [3]bool // LDA, QDA and neighbours
	}{
		"a spread":   {func(k int, noise float64) float64 { return noise * (1 + 50*float64(k)) }, [3]bool{false, true, true}},
		"stripes":    {func(k int, noise float64) float64 { return 2*math.Round(3*noise) + float64(k) }, [3]bool{false, false, true}},
		"two points": {func(k int, _ float64) float64 { return float64(k) }, [3]bool{true, true, true}},
		"one point":  {func(int, float64) float64 { return 7 }, [3]bool{}},
	} {
		g := grade(t, []float64{0.5, 0.5}, c.value)
		for i, right := range g.plain {
			if score := (Marks{right, g.weights}).Mean(); (score > 0.9) != c.sees[i] || math.IsNaN(g.Loss().Mean()) {
				t.Errorf("classifier %d scores %.2f on %s", i, score, name)
			}
		}
	}
}
