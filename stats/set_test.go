package stats_test

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/stats"
)

func scalar(rows int64, mean, variance float64) stats.Moments {
	return stats.Moments{Rows: rows, Weight: float64(rows), Mean: []float64{mean}, Covariance: mat.NewSymDense(1, []float64{variance})}
}

func wantScalar(t *testing.T, got stats.Moments, rows int64, weight, mean, variance float64) {
	t.Helper()
	near := func(a, b float64) bool { return math.Abs(a-b) <= 1e-12*math.Abs(b) }
	if got.Rows != rows || got.Weight != weight || !near(got.Mean[0], mean) || !near(got.Covariance.At(0, 0), variance) {
		t.Errorf("rows, weight, mean and variance are %d, %v, %v, %v, want %d, %v, %v, %v",
			got.Rows, got.Weight, got.Mean[0], got.Covariance.At(0, 0), rows, weight, mean, variance)
	}
}

func TestTallyCountsEachRowOnce(t *testing.T) {
	s := newSet(t, "x")
	s.LimitClasses(2)
	rows := []float64{math.NaN(), 1, 2, math.Inf(-1), 1e200, 3, 4, 5}
	class := []int32{3, 0, -1, -1, 0, 1, 2, 4}
	got, err := stats.AddBatch(s, rows, class, []string{"a", "b", "third", "never finite", "a"})
	check(t, err)
	if want := (stats.Tally{Learned: 3, Unlabelled: 1, NotFinite: 3, OverLimit: 1}); got != want {
		t.Errorf("tally is %+v, want %+v", got, want)
	}
	if labels := s.Labels(); !slices.Equal(labels, []string{"a", "b"}) {
		t.Errorf("classes are %q", labels)
	}
	wantScalar(t, moments(t, s, "a"), 2, 2, 3, 4)

	other := newSet(t, "x")
	add(t, other, "third", 1)
	check(t, s.Merge(other))
	if tally := add(t, s, "third", 2); tally.Learned != 1 {
		t.Errorf("a class that came by merging does not learn: %+v", tally)
	}
}

func TestValueWhoseSquareOverflowsSpoilsNothing(t *testing.T) {
	const d = 11
	for at := range 40 {
		s, rows := newSet(t, names(d)...), sample(rand.New(rand.NewPCG(1, 2)), 40, d, 0)
		rows[at][at%d] = -1e160
		if tally := add(t, s, "a", slices.Concat(rows...)...); tally.NotFinite != 1 {
			t.Fatalf("tally is %+v", tally)
		}
		wantTwoPass(t, moments(t, s, "a"), slices.Delete(rows, at, at+1), nil)
	}
}

func TestLargestValuesOverMostRowsStayFinite(t *testing.T) {
	s := newSet(t, "x")
	add(t, s, "a", 1e140, -1e140)
	for range 61 {
		check(t, s.Merge(s))
	}
	check(t, s.UnmarshalBinary(marshal(t, s)))
	wantScalar(t, moments(t, s, "a"), 1<<62, 1<<62, 0, 1e280)
	wantError(t, s.Merge(s), "does not fit in 63 bits")
}

func TestMoreRowsThanFitIn32Bits(t *testing.T) {
	const many = 1<<32 - 1
	s := newSet(t, "x")
	check(t, s.SetMoments("a", scalar(many, 0, 0)))
	add(t, s, "a", 1<<32)
	check(t, s.UnmarshalBinary(marshal(t, s)))
	wantScalar(t, moments(t, s, "a"), many+1, many+1, 1, many)
}

func TestFadingToZeroKeepsTheLastMomentsUntilNewRowsCome(t *testing.T) {
	for _, factor := range []float64{0, 0.5, 1e-320} {
		s := newSet(t, "x")
		add(t, s, "a", 1e30, 3e30)
		for range 2000 {
			check(t, s.Fade(factor))
		}
		check(t, s.Merge(s))
		check(t, s.UnmarshalBinary(marshal(t, s)))
		wantScalar(t, moments(t, s, "a"), 4, 0, 2e30, 1e60)
		add(t, s, "a", 1, 3)
		wantScalar(t, moments(t, s, "a"), 6, 2, 2, 1)
	}
}

func TestFadedOutlierLeavesNoTrace(t *testing.T) {
	s := newSet(t, "x")
	add(t, s, "a", 1e20)
	check(t, s.Fade(1e-70))
	add(t, s, "a", 1, 3)
	wantScalar(t, moments(t, s, "a"), 3, 2, 2, 1)
}

func TestRefusalsChangeNothing(t *testing.T) {
	_, err := stats.New(nil)
	wantError(t, err, "at least one feature")
	_, err = stats.New([]string{"x", "y", "x"})
	wantError(t, err, `"x" is named twice`)
	_, err = new(stats.Set).Add("a", []float64{1})
	wantError(t, err, "0 features")

	s := newSet(t, "x", "y")
	add(t, s, "a", 1, 2, 3, 5)
	before := marshal(t, s)
	_, err = s.Add("a", []float64{1, 2, 3})
	wantError(t, err, "3 values are not whole rows of 2")
	_, err = stats.AddBatch(s, []float32{1, 2}, []int32{0, 0}, []string{"a"})
	wantError(t, err, "2 values are not 2 rows")
	_, err = stats.AddBatch(s, []float32{1, 2, 3, 4}, []int32{0, 1}, []string{"a"})
	wantError(t, err, "row 1 has class 1")
	wantError(t, s.Merge(newSet(t, "x", "z")), `lack feature "y"`)
	wantError(t, s.Merge(newSet(t, "x", "y", "z")), "3 features")
	for _, factor := range []float64{-0.1, 1.1, math.NaN()} {
		wantError(t, s.Fade(factor), "from 0 to 1")
	}
	for text, spoil := range map[string]func(*stats.Moments){
		"a mean of 2":         func(m *stats.Moments) { m.Mean = m.Mean[:1] },
		"2×2 covariance":      func(m *stats.Moments) { m.Covariance = nil },
		"-1 rows":             func(m *stats.Moments) { m.Rows = -1 },
		"weight is NaN":       func(m *stats.Moments) { m.Weight = math.NaN() },
		`mean of "y"`:         func(m *stats.Moments) { m.Mean[1] = math.Inf(1) },
		`"y" is negative`:     func(m *stats.Moments) { m.Covariance.SetSym(1, 1, -1) },
		`"x" and "y" is out `: func(m *stats.Moments) { m.Covariance.SetSym(0, 1, math.NaN()) },
	} {
		m := moments(t, s, "a")
		spoil(&m)
		wantError(t, s.SetMoments("a", m), text)
	}
	if !bytes.Equal(marshal(t, s), before) {
		t.Error("a refused call changed the set")
	}
}

func TestCloneAndMergeShareNothing(t *testing.T) {
	s, merged := newSet(t, "x"), newSet(t, "x")
	add(t, s, "a", 1, 3)
	clone := s.Clone()
	check(t, merged.Merge(s))
	add(t, s, "a", 5, 7)
	wantScalar(t, moments(t, s, "a"), 4, 4, 4, 5)
	wantScalar(t, moments(t, merged, "a"), 2, 2, 2, 1)

	var readers sync.WaitGroup // for the race detector
	for range 3 {
		readers.Go(func() {
			own := clone.Clone()
			if err := own.Merge(clone); err != nil {
				t.Error(err)
			}
			m, _ := clone.Moments("a")
			wantScalar(t, m, 2, 2, 2, 1)
		})
	}
	readers.Wait()
}

func TestLearningAllocatesNothing(t *testing.T) {
	const d = 19
	s, rows := newSet(t, names(d)...), slices.Concat(sample(rand.New(rand.NewPCG(1, 2)), 1000, d, 0)...)
	class, labels := slices.Repeat([]int32{0, 1}, 500), []string{"a", "b"}
	learn := func() {
		if _, err := stats.AddBatch(s, rows, class, labels); err != nil {
			t.Fatal(err)
		}
	}
	if n := testing.AllocsPerRun(5, learn); n != 0 {
		t.Errorf("a batch took %v allocations", n)
	}
}

func TestClassBytesBoundsTheMemoryOfManyClasses(t *testing.T) {
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	const classes = 100
	for _, d := range []int{1, 36, 100} {
		// A class of one row must not pay for a whole block.
		for rows, most := range map[int]int64{1: stats.ClassBytes(d) / 2, 300: stats.ClassBytes(d)} {
			s, x := newSet(t, names(d)...), make([]float64, rows*d)
			before := heap()
			for k := range classes {
				add(t, s, fmt.Sprint(k), x...)
			}
			if each := (heap() - before) / classes; each > most {
				t.Errorf("a class of %d rows and %d features takes %d bytes, more than %d", rows, d, each, most)
			}
			runtime.KeepAlive(s)
			runtime.KeepAlive(x)
		}
	}
}
