package online

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

var (
	testFeatures = []string{"x0", "x1", "x2", "x3"}
	testLabels   = []string{"a", "b", "c"}
	today        = time.UnixMilli(1_800_000_000_000).Truncate(24 * time.Hour)
)

// must is for calls that fail only if the test itself is wrong or the code is broken.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type testRow struct {
	class  int32
	values []float64
}

// honest draws rows of the classes in turn. Class k stands out along feature k.
func honest(seed uint64, n, classes int) []testRow {
	rng, rows := rand.New(rand.NewPCG(seed, 0)), make([]testRow, n)
	for i := range rows {
		rows[i].class = int32(i % classes)
		for range testFeatures {
			rows[i].values = append(rows[i].values, 10+rng.NormFloat64())
		}
		rows[i].values[i%classes] += 3
	}
	return rows
}

// feed adds the rows in batches of the given size, and sums the counts.
func feed(l *Learner, rows []testRow, size int, at time.Time) (sum Tally) {
	for from := 0; from < len(rows); from += size {
		var values []float64
		var class []int32
		for _, row := range rows[from:min(from+size, len(rows))] {
			values, class = append(values, row.values...), append(class, row.class)
		}
		t := must(AddBatch(l, values, class, testLabels, at))
		sum.Learned, sum.Skipped, sum.Wild, sum.Stale = sum.Learned+t.Learned, sum.Skipped+t.Skipped, sum.Wild+t.Wild, sum.Stale+t.Stale
		sum.WildValues = append(sum.WildValues, t.WildValues...)
	}
	return sum
}

func learned(o Options, rows []testRow) *Learner {
	l := must(New(testFeatures, o))
	feed(l, rows, 100, today)
	return l
}

func withHalfLife(halfLife time.Duration) Options {
	o := Defaults(2)
	o.HalfLife = halfLife
	return o
}

// summary shows what a learner holds, to the digits that rounding leaves alone.
func summary(l *Learner) string {
	set, wild := l.snapshot()
	text := fmt.Sprintln(wild)
	for _, label := range set.Labels() {
		m, _ := set.Moments(label)
		text += fmt.Sprintf("%s %d %.6g %.6g %.5f %.9v\n", label, m.Rows, m.Weight, m.Mean, m.Covariance.RawSymmetric().Data, set.Sample(label))
	}
	return text
}

func wantSame(t *testing.T, got, want *Learner) {
	t.Helper()
	if a, b := summary(got), summary(want); a != b {
		t.Errorf("the learner holds\n%.900s\nand should hold\n%.900s", a, b)
	}
}
