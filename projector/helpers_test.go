package projector

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/stats"
)

// must is for calls that fail only if the test itself is wrong or the code is broken.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func featureNames(d int) []string {
	list := make([]string, d)
	for i := range list {
		list[i] = fmt.Sprintf("x%d", i)
	}
	return list
}

func labelOf(k int) string { return fmt.Sprintf("c%03d", k) }

func noise(rng *rand.Rand, n int, scale float64) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = scale * rng.NormFloat64()
	}
	return v
}

func noiseRows(rng *rand.Rand, rows, cols int) [][]float64 {
	out := make([][]float64, rows)
	for i := range out {
		out[i] = noise(rng, cols, 1)
	}
	return out
}

func randomCovariance(rng *rand.Rand, d int) *mat.SymDense {
	var s mat.SymDense
	s.SymOuterK(1/float64(d+3), mat.NewDense(d, d+3, noise(rng, d*(d+3), 1)))
	return &s
}

func diagonal(variances ...float64) *mat.SymDense {
	s := mat.NewSymDense(len(variances), nil)
	for i, v := range variances {
		s.SetSym(i, i, v)
	}
	return s
}

func normal(mean []float64, covariance *mat.SymDense) stats.Moments {
	return stats.Moments{Rows: 10000, Weight: 10000, Mean: mean, Covariance: covariance}
}

func randomNormals(rng *rand.Rand, classes, d int, spread float64) []stats.Moments {
	list := make([]stats.Moments, classes)
	for k := range list {
		list[k] = normal(noise(rng, d, spread), randomCovariance(rng, d))
	}
	return list
}

// setOf labels the classes in their order.
func setOf(classes ...stats.Moments) *stats.Set {
	set := must(stats.New(featureNames(len(classes[0].Mean))))
	for k, m := range classes {
		if err := set.SetMoments(labelOf(k), m); err != nil {
			panic(err)
		}
	}
	return set
}

// A sample holds the rows of each class.
type sample [][][]float64

func draw(rng *rand.Rand, rows int, classes ...stats.Moments) sample {
	s := make(sample, len(classes))
	for k, class := range classes {
		var chol mat.Cholesky
		if !chol.Factorize(class.Covariance) {
			panic("cannot draw from a singular covariance")
		}
		var x mat.Dense
		x.Mul(mat.NewDense(rows, len(class.Mean), noise(rng, rows*len(class.Mean), 1)), chol.RawU())
		for i := range rows {
			s[k] = append(s[k], floats.AddTo(make([]float64, len(class.Mean)), x.RawRowView(i), class.Mean))
		}
	}
	return s
}

// with returns the sample after change has been given a copy of each row.
func (s sample) with(change func(class int, x []float64) []float64) sample {
	out := make(sample, len(s))
	for k := range s {
		for _, x := range s[k] {
			out[k] = append(out[k], change(k, append([]float64(nil), x...)))
		}
	}
	return out
}

func (s sample) set() *stats.Set { return s.addTo(must(stats.New(featureNames(len(s[0][0]))))) }

func (s sample) addTo(set *stats.Set) *stats.Set {
	for k := range s {
		for _, x := range s[k] {
			must(set.Add(labelOf(k), x))
		}
	}
	return set
}

func (s sample) through(m *Model) sample {
	return s.with(func(_ int, x []float64) []float64 { return m.output(x) })
}

// accuracy trains a Gaussian classifier on one sample and returns its score on another, in percent.
func accuracy(train, test sample) float64 {
	set := train.set()
	classes, factors := make([]stats.Moments, len(train)), make([]mat.Cholesky, len(train))
	for k := range classes {
		classes[k], _ = set.Moments(labelOf(k))
		for i := range classes[k].Mean {
			classes[k].Covariance.SetSym(i, i, classes[k].Covariance.At(i, i)+1e-6)
		}
		if !factors[k].Factorize(classes[k].Covariance) {
			panic("a projected class has no density")
		}
	}
	var right, all float64
	costs := make([]float64, len(classes))
	for truth := range test {
		for _, y := range test[truth] {
			for k, class := range classes {
				offset := mat.NewVecDense(len(y), floats.SubTo(make([]float64, len(y)), y, class.Mean))
				var solved mat.VecDense
				_ = factors[k].SolveVecTo(&solved, offset)
				costs[k] = mat.Dot(offset, &solved) + factors[k].LogDet()
			}
			if all++; floats.MinIdx(costs) == truth {
				right++
			}
		}
	}
	return 100 * right / all
}

func fit(t testing.TB, set *stats.Set, o Options) *Model {
	t.Helper()
	m, err := Fit(t.Context(), set, o)
	if err != nil {
		t.Fatalf("fitting %s at %d: %v", o.Method, o.Dims, err)
	}
	return m
}

// reread fails on a model that holds a NaN or has a wrong shape.
func reread(m *Model) *Model { return must(ParseModel(must(json.Marshal(m)))) }

// textbookKL is the paper's formula, in gonum alone.
func textbookKL(p, q stats.Moments) float64 {
	d := len(p.Mean)
	var inverse, product mat.Dense
	if err := inverse.Inverse(q.Covariance); err != nil {
		panic(err)
	}
	product.Mul(&inverse, p.Covariance)
	offset := mat.NewVecDense(d, floats.SubTo(make([]float64, d), q.Mean, p.Mean))
	logDet, _ := mat.LogDet(&product)
	return (mat.Trace(&product) - logDet - float64(d) + mat.Inner(offset, &inverse, offset)) / 2
}

// modelOf wraps any matrix.
func modelOf(a [][]float64) *Model {
	d := len(a[0])
	return &Model{Format: 1, Version: 1, Features: featureNames(d), Center: make([]float64, d), Matrix: a}
}

// retained is KL(p‖q) after the projection.
func retained(m *Model, p, q stats.Moments) float64 {
	return textbookKL(must(m.Project(p)), must(m.Project(q)))
}

// apart is the distance between the spaces that two matrices' rows span: 0 if they are the same.
func apart(a, b [][]float64) float64 {
	qa, qb := orthonormal(fromRows(a)), orthonormal(fromRows(b))
	return max(floats.Norm(without(qa, qb).Data, 2), floats.Norm(without(qb, qa).Data, 2))
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %.12g, want %.12g within %g", what, got, want, tolerance)
	}
}

func forEveryMethod(t *testing.T, test func(t *testing.T, method string)) {
	for _, method := range Methods() {
		t.Run(method, func(t *testing.T) { test(t, method) })
	}
}
