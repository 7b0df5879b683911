package stats_test

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/klproj/klproj/stats"
)

// tester is what *testing.T and *rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func check(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

func names(d int) []string {
	out := make([]string, d)
	for j := range out {
		out[j] = fmt.Sprint("x", j)
	}
	return out
}

func newSet(t tester, features ...string) *stats.Set {
	t.Helper()
	s, err := stats.New(features)
	check(t, err)
	return s
}

func add(t tester, s *stats.Set, label string, rows ...float64) stats.Tally {
	t.Helper()
	tally, err := s.Add(label, rows)
	check(t, err)
	return tally
}

func moments(t tester, s *stats.Set, label string) stats.Moments {
	t.Helper()
	m, ok := s.Moments(label)
	if !ok {
		t.Fatalf("there is no class %q among %q", label, s.Labels())
	}
	return m
}

func marshal(t tester, s *stats.Set) []byte {
	t.Helper()
	data, err := s.MarshalBinary()
	check(t, err)
	return data
}

// sample returns n rows of correlated features near offset.
func sample(rng *rand.Rand, n, d int, offset float64) [][]float64 {
	rows := make([][]float64, n)
	for i := range rows {
		shared := rng.NormFloat64()
		for range d {
			rows[i] = append(rows[i], offset+shared+rng.NormFloat64())
		}
	}
	return rows
}

// twoPass is the reference. Its mean is exact, and each deviation is rounded once.
func twoPass(rows [][]float64, weights []float64) (total float64, mean []float64, covariance [][]float64) {
	exact := func(x float64) *big.Float { return new(big.Float).SetPrec(256).SetFloat64(x) }
	weight := func(i int) float64 {
		if weights == nil {
			return 1
		}
		return weights[i]
	}
	d, sum := len(rows[0]), exact(0)
	for i := range rows {
		sum.Add(sum, exact(weight(i)))
	}
	total, _ = sum.Float64()
	mean, deviations := make([]float64, d), make([][]float64, d)
	for j := range d {
		m := exact(0)
		for i, row := range rows {
			x := exact(row[j])
			m.Add(m, x.Mul(x, exact(weight(i))))
		}
		mean[j], _ = m.Quo(m, sum).Float64()
		for _, row := range rows {
			x := exact(row[j])
			deviation, _ := x.Sub(x, m).Float64()
			deviations[j] = append(deviations[j], deviation)
		}
	}
	for _, a := range deviations {
		line := make([]float64, d)
		for j, b := range deviations {
			for i := range rows {
				line[j] += weight(i) * a[i] * b[i] / total
			}
		}
		covariance = append(covariance, line)
	}
	return total, mean, covariance
}

// wantTwoPass measures errors against each feature's spread, however far from zero it sits.
func wantTwoPass(t tester, got stats.Moments, rows [][]float64, weights []float64) {
	t.Helper()
	const tolerance, rounding = 1e-10, 0x1p-52
	total, mean, covariance := twoPass(rows, weights)
	if got.Rows != int64(len(rows)) || !(math.Abs(got.Weight-total) <= tolerance*total) {
		t.Fatalf("%d rows of weight %v, want %d of %v", got.Rows, got.Weight, len(rows), total)
	}
	for i := range mean {
		spread := math.Sqrt(covariance[i][i])
		if !(math.Abs(got.Mean[i]-mean[i]) <= tolerance*spread+rounding*math.Abs(mean[i])) {
			t.Fatalf("mean %d is %v, want %v", i, got.Mean[i], mean[i])
		}
		for j, want := range covariance[i] {
			if v := got.Covariance.At(i, j); !(math.Abs(v-want) <= tolerance*spread*math.Sqrt(covariance[j][j])) {
				t.Fatalf("covariance (%d, %d) is %v, want %v", i, j, v, want)
			}
		}
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}
