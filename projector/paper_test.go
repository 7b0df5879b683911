package projector

// One test for each claim of Chen and Kortje, "Divergence Maximizing Linear
// Projection for Supervised Dimension Reduction", named after it.

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/stats"
)

// forSeeds runs a check on several random cases.
func forSeeds(t *testing.T, check func(t *testing.T, rng *rand.Rand)) {
	for seed := range uint64(5) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { check(t, seeded(seed)) })
	}
}

// generalized solves Σ₂v = λΣ₁v with vᵀΣ₁v = 1 by gonum's general eigensolver,
// which shares nothing with the package's own route.
func generalized(p, q stats.Moments) (lambdas []float64, vectors [][]float64) {
	var ratio mat.Dense
	var e mat.Eigen
	if ratio.Solve(p.Covariance, q.Covariance) != nil || !e.Factorize(&ratio, mat.EigenRight) {
		panic("no generalized eigenvectors")
	}
	var columns mat.CDense
	e.VectorsTo(&columns)
	for j, lambda := range e.Values(nil) {
		v := mat.NewVecDense(len(p.Mean), nil)
		for i := range p.Mean {
			v.SetVec(i, real(columns.At(i, j)))
		}
		v.ScaleVec(1/math.Sqrt(mat.Inner(v, p.Covariance, v)), v)
		lambdas, vectors = append(lambdas, real(lambda)), append(vectors, v.RawVector().Data)
	}
	return lambdas, vectors
}

func TestDataProcessingInequality(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c := randomNormals(rng, 2, 6, 1)
		a, wider := noiseRows(rng, 6, 6), must(Divergences(c[0], c[1]))
		near(t, "KL", wider.KL, textbookKL(c[0], c[1]), 1e-9)
		for r := 5; r >= 1; r-- {
			m := modelOf(a[:r])
			d := must(Divergences(must(m.Project(c[0])), must(m.Project(c[1]))))
			if d.KL > wider.KL || d.ReverseKL > wider.ReverseKL || d.Chernoff > wider.Chernoff {
				t.Errorf("dropping to %d dimensions raised %+v to %+v", r, wider, d)
			}
			wider = d
		}
	})
}

func TestLemma1AnOrthonormalMatrixKeepsTheSameKL(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c, a := randomNormals(rng, 2, 7, 1), noiseRows(rng, 3, 7)
		b := orthonormal(fromRows(a))
		near(t, "KL", retained(modelOf(toRows(b)), c[0], c[1]), retained(modelOf(a), c[0], c[1]), 1e-9)

		large := fromRows(fit(t, setOf(c...), Options{Dims: 3, Method: "large-mu"}).Matrix)
		for _, rows := range []matrix{b, large} {
			near(t, "distance from orthonormal", floats.Distance(mul(rows, rows.T()).Data, identity(3).Data, 2), 0, 1e-12)
		}
	})
}

func TestLemma2OneDimensionSufficesForEqualCovariances(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c := randomNormals(rng, 2, 6, 1)
		c[1].Covariance = c[0].Covariance
		full := must(Divergences(c[0], c[1]))
		near(t, "Chernoff information", full.Chernoff, full.KL/4, 1e-9)
		var fisher mat.VecDense
		if err := fisher.SolveVec(c[0].Covariance, mat.NewVecDense(6, floats.SubTo(make([]float64, 6), c[1].Mean, c[0].Mean))); err != nil {
			t.Fatal(err)
		}
		for _, method := range []string{"auto", "large-mu", "small-mu", "regime", "gradient", "lda", "lda-unweighted"} {
			m := fit(t, setOf(c...), Options{Dims: 1, Method: method, Shrinkage: new(0.0)})
			kept := must(Divergences(must(m.Project(c[0])), must(m.Project(c[1]))))
			near(t, method+" KL", kept.KL, full.KL, 1e-8)
			near(t, method+" Chernoff information", kept.Chernoff, full.Chernoff, 1e-8)
			near(t, method+" distance from Σ⁻¹Δ", apart(m.Matrix, [][]float64{fisher.RawVector().Data}), 0, 1e-5)
		}
	})
}

func TestLemma3GeneralizedEigenvectorsAreOptimalForEqualMeans(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c := randomNormals(rng, 2, 6, 1)
		c[1].Mean = c[0].Mean
		lambdas, _ := generalized(c[0], c[1])
		for r := 1; r < 6; r++ {
			var best float64
			for subset := range uint(1 << 6) {
				var sum float64
				for i, lambda := range lambdas {
					sum += float64(subset>>i&1) * (math.Log(lambda) - 1 + 1/lambda) / 2
				}
				if bits.OnesCount(subset) == r {
					best = max(best, sum)
				}
			}
			for _, method := range []string{"large-mu", "small-mu", "regime", "gradient"} {
				near(t, method, retained(fit(t, setOf(c...), Options{Dims: r, Method: method}), c[0], c[1]), best, 1e-8)
			}
			climbed := fit(t, setOf(c...), Options{Dims: r, Method: "gradient", Start: noiseRows(rng, r, 6)})
			if kl := retained(climbed, c[0], c[1]); kl > best+1e-8 {
				t.Errorf("r = %d: a search found %g, above the optimum of %g", r, kl, best)
			}
		}
	})
}

// orderMatters is the distance between the best spaces for KL(p‖q) and for KL(q‖p).
func orderMatters(t *testing.T, p, q stats.Moments, r int) float64 {
	forward := fit(t, setOf(p, q), Options{Dims: r, Method: "small-mu"})
	reverse := fit(t, setOf(p, q), Options{Dims: r, Method: "small-mu", ClassOne: labelOf(1)})
	return apart(forward.Matrix, reverse.Matrix)
}

func TestTheorem1OrderIsIrrelevantWhenEigenvaluesAreOnOneSideOfOne(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c := randomNormals(rng, 2, 6, 0)
		lambdas, _ := generalized(c[0], c[1])
		for _, factor := range []float64{1.1 / floats.Min(lambdas), 0.9 / floats.Max(lambdas)} {
			var scaled mat.SymDense
			scaled.ScaleSym(factor, c[1].Covariance)
			for r := 1; r < 6; r++ {
				near(t, "distance", orderMatters(t, c[0], normal(c[1].Mean, &scaled), r), 0, 1e-8)
			}
		}
	})
}

func TestTheorem1NeedsItsCondition(t *testing.T) {
	zero := make([]float64, 3)
	if d := orderMatters(t, normal(zero, diagonal(1, 1, 1)), normal(zero, diagonal(4, 0.25, 1)), 1); d < 0.99 {
		t.Errorf("with eigenvalues on both sides of 1 the two orders should choose different axes; the distance is %g", d)
	}
}

// The theorem's statement leaves out the equal means that its section assumes.
func TestTheorem1FailsForUnequalMeans(t *testing.T) {
	p, q := normal([]float64{0, 0, 0}, diagonal(1, 1, 1)), normal([]float64{0, 1.5, 0}, diagonal(9, 1.1, 1.2))
	forward := fit(t, setOf(p, q), Options{Dims: 1, Method: "gradient"})
	reverse := fit(t, setOf(p, q), Options{Dims: 1, Method: "gradient", ClassOne: labelOf(1)})
	if d := apart(forward.Matrix, reverse.Matrix); d < 0.9 {
		t.Errorf("every eigenvalue is above 1, yet the orders should differ; the distance is %g", d)
	}
}

func TestCorollary1OrderIsIrrelevantForSignalPlusNoise(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c := randomNormals(rng, 2, 6, 0)
		c[1].Covariance.AddSym(c[1].Covariance, c[0].Covariance)
		for r := 1; r < 6; r++ {
			near(t, "distance", orderMatters(t, c[0], c[1], r), 0, 1e-8)
		}
	})
}

func TestTheorem2KLIsASumOverEigenvectors(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c := randomNormals(rng, 2, 6, 1)
		lambdas, vectors := generalized(c[0], c[1])
		terms := make([]float64, 6)
		for i, v := range vectors {
			offset := floats.Dot(v, c[1].Mean) - floats.Dot(v, c[0].Mean)
			terms[i] = (math.Log(lambdas[i]) - 1 + (1+offset*offset)/lambdas[i]) / 2
			near(t, "one term", retained(modelOf([][]float64{v}), c[0], c[1]), terms[i], 1e-8)
		}
		near(t, "the sum", floats.Sum(terms), must(Divergences(c[0], c[1])).KL, 1e-8)

		floats.Argsort(terms, make([]int, 6))
		near(t, "Algorithm 2", retained(fit(t, setOf(c...), Options{Dims: 2, Method: "small-mu"}), c[0], c[1]), terms[4]+terms[5], 1e-8)
	})
}

func TestTheorem3LDAKeepsEveryPairsKL(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c := randomNormals(rng, 4, 7, 1)
		for k := range c {
			c[k].Covariance, c[k].Weight = c[0].Covariance, float64(1000*(k+1))
		}
		for _, method := range []string{"lda-unweighted", "lda", "auto"} {
			m := fit(t, setOf(c...), Options{Dims: 3, Method: method, Shrinkage: new(0.0)})
			near(t, method+" share kept", m.Diagnostics.Kept, 1, 1e-9)
			for i := range c {
				for j := range i {
					near(t, method, retained(m, c[i], c[j]), textbookKL(c[i], c[j]), 1e-7)
				}
			}
		}
	})
}

// The abstract calls LDA optimal for pairwise KL. Theorem 3 proves that at r = K − 1 only.
func TestTheorem3DoesNotExtendBelowKMinusOneDimensions(t *testing.T) {
	round := diagonal(1, 1, 1)
	c := []stats.Moments{normal([]float64{0, 2, 0}, round), normal([]float64{0, -2, 0}, round), normal([]float64{20, 0, 0}, round)}
	near(t, "KL of the close pair after LDA", retained(fit(t, setOf(c...), Options{Dims: 1, Method: "lda-unweighted"}), c[0], c[1]), 0, 1e-9)

	tilted := modelOf([][]float64{{1, 1, 0}})
	for _, pair := range [][2]int{{0, 1}, {0, 2}, {1, 2}} {
		if kl := retained(tilted, c[pair[0]], c[pair[1]]); kl < 3.99 {
			t.Errorf("a tilted axis should keep at least 4 nats of pair %v, not %g", pair, kl)
		}
	}
}

func TestAlgorithm1KeepsAllOfDMu(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c := randomNormals(rng, 2, 6, 1)
		m := fit(t, setOf(c...), Options{Dims: 1, Method: "large-mu"})
		near(t, "D_mu", must(Divergences(must(m.Project(c[0])), must(m.Project(c[1])))).DMu, must(Divergences(c[0], c[1])).DMu, 1e-8)
	})
}

// As stated, the algorithm would take the same direction twice here.
func TestAlgorithm1PassesOverADependentRow(t *testing.T) {
	p, q := normal([]float64{0, 0, 0}, diagonal(1, 1, 1)), normal([]float64{3, 0, 0}, diagonal(0.1, 0.5, 1))
	m := fit(t, setOf(p, q), Options{Dims: 2, Method: "large-mu"})
	near(t, "distance from the first two axes", apart(m.Matrix, [][]float64{{1, 0, 0}, {0, 1, 0}}), 0, 1e-9)
}

func TestAlgorithm2MakesClassOneStandardNormal(t *testing.T) {
	c := randomNormals(seeded(1), 2, 6, 1)
	for one := range 2 {
		m := fit(t, setOf(c...), Options{Dims: 3, Method: "small-mu", ClassOne: labelOf(one)})
		near(t, "mean", floats.Norm(m.Classes[one].Mean, 2), 0, 1e-12)
		near(t, "distance from I", floats.Distance(fromRows(m.Classes[one].Covariance).Data, identity(3).Data, 2), 0, 1e-9)
	}
}

func TestRegimeRule(t *testing.T) {
	chosen := map[string]int{}
	rng := seeded(1)
	for trial := range 40 {
		c, r := randomNormals(rng, 2, 6, math.Exp(rng.NormFloat64())), 1+trial%4
		kept := func(method string) float64 {
			return retained(fit(t, setOf(c...), Options{Dims: r, Method: method}), c[0], c[1])
		}
		d, want := must(Divergences(c[0], c[1])), "small-mu"
		if r > 1 && d.DMu >= d.DSigma/float64(r-1) || r == 1 && kept("large-mu") >= kept("small-mu") {
			want = "large-mu"
		}
		m := fit(t, setOf(c...), Options{Dims: r, Method: "regime"})
		if m.Diagnostics.Algorithm != want {
			t.Errorf("r = %d, %+v: chose %s", r, d, m.Diagnostics.Algorithm)
		}
		near(t, "KL", retained(m, c[0], c[1]), kept(want), 1e-9)
		chosen[want]++
	}
	if chosen["large-mu"] < 5 || chosen["small-mu"] < 5 {
		t.Errorf("the cases cover one regime poorly: %v", chosen)
	}
}

// The paper calls it a rule of thumb, and it is no more.
func TestRegimeRuleCanChooseTheWorseAlgorithm(t *testing.T) {
	p, q := normal([]float64{0, 0, 0, 0}, diagonal(1, 1, 1, 1)), normal([]float64{0, 0, 1, 1}, diagonal(0.1, 1, 0.9, 1.1))
	chosen, other := fit(t, setOf(p, q), Options{Dims: 2, Method: "regime"}), fit(t, setOf(p, q), Options{Dims: 2, Method: "large-mu"})
	if chosen.Diagnostics.Algorithm != "small-mu" || retained(chosen, p, q) > 0.9*retained(other, p, q) {
		t.Errorf("the rule chose %s and kept %g; large-mu kept %g", chosen.Diagnostics.Algorithm, retained(chosen, p, q), retained(other, p, q))
	}
}

func TestGradientNeverFallsBelowItsStart(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		c := randomNormals(rng, 2, 8, 1)
		starts := map[string][][]float64{"random": noiseRows(rng, 2, 8)}
		for _, method := range []string{"large-mu", "small-mu", "lol", "gradient"} {
			starts[method] = fit(t, setOf(c...), Options{Dims: 2, Method: method}).Matrix
		}
		for name, start := range starts {
			from := retained(modelOf(start), c[0], c[1])
			to := retained(fit(t, setOf(c...), Options{Dims: 2, Method: "gradient", Start: start}), c[0], c[1])
			if to < from-1e-9 || (name == "random" || name == "lol") && to < 1.01*from {
				t.Errorf("from %s: KL went from %g to %g", name, from, to)
			}
		}
	})
}

func TestGradientStartsWhereItIsTold(t *testing.T) {
	zero := make([]float64, 3)
	set, lesserPeak := setOf(normal(zero, diagonal(1, 1, 1)), normal(zero, diagonal(0.1, 4, 1))), [][]float64{{0, 1, 0}}
	m := fit(t, set, Options{Dims: 1, Method: "gradient", Start: [][]float64{{0.02, 1, 0.3}}})
	near(t, "distance from the nearest peak", apart(m.Matrix, lesserPeak), 0, 1e-3)
}
