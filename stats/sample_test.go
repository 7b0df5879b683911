package stats_test

import (
	"bytes"
	"math"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/klproj/klproj/stats"
)

// counting returns a set of one feature that keeps a sample.
func counting(t tester, rows int, seed uint64) *stats.Set {
	s := newSet(t, "x")
	s.KeepSample(rows, seed)
	return s
}

func numbers(from, to int) (values []float64) {
	for i := from; i < to; i++ {
		values = append(values, float64(i))
	}
	return values
}

// weightBelow is the sample's estimate of the weight of a class's rows below a value.
func weightBelow(s *stats.Set, label string, limit float64) (weight float64) {
	for _, row := range s.Sample(label) {
		if row.Values[0] < limit {
			weight += row.Weight / row.Chance
		}
	}
	return weight
}

func wantNear(t *testing.T, what string, got, want float64) {
	t.Helper()
	if math.Abs(got/want-1) > 0.15 {
		t.Errorf("%s is %.0f, want about %.0f", what, got, want)
	}
}

func TestARareClassKeepsAllItsRowsAndWeightsRestoreTheShares(t *testing.T) {
	s := counting(t, 1000, 1)
	add(t, s, "common", numbers(0, 50000)...)
	add(t, s, "rare", numbers(0, 30)...)
	if common, rare := len(s.Sample("common")), len(s.Sample("rare")); common != 970 || rare != 30 || weightBelow(s, "rare", 30) != 30 {
		t.Errorf("the sample has %d common rows and %d rare ones", common, rare)
	}
	wantNear(t, "the first half of the common class", weightBelow(s, "common", 25000), 25000)
}

func TestTheSampleDoesNotDependOnBatchesOrRestores(t *testing.T) {
	whole, pieces := counting(t, 50, 1), counting(t, 50, 1)
	add(t, whole, "a", numbers(0, 3000)...)
	add(t, whole, "b", numbers(0, 3000)...)
	for piece := range slices.Chunk(numbers(0, 3000), 170) {
		add(t, pieces, "a", piece...)
		add(t, pieces, "b", piece...)
		saved := marshal(t, pieces)
		pieces = new(stats.Set)
		check(t, pieces.UnmarshalBinary(saved))
	}
	for _, label := range []string{"a", "b"} {
		if got, want := pieces.Sample(label), whole.Sample(label); len(want) != 25 || !reflect.DeepEqual(got, want) {
			t.Errorf("class %s has %v, want %v", label, got, want)
		}
	}
}

func TestMergedSamplesKeepEachSetsShare(t *testing.T) {
	small, large := counting(t, 2000, 1), counting(t, 2000, 2)
	add(t, small, "a", numbers(0, 10000)...)
	add(t, large, "a", numbers(10000, 50000)...)
	check(t, small.Merge(large))
	if rows := len(small.Sample("a")); rows != 2000 {
		t.Errorf("the sample has %d rows", rows)
	}
	wantNear(t, "the smaller set", weightBelow(small, "a", 10000), 10000)
}

func TestTheSampleFadesWithTheMoments(t *testing.T) {
	s := counting(t, 2000, 1)
	add(t, s, "a", numbers(0, 40000)...)
	check(t, s.Fade(0.25))
	add(t, s, "a", numbers(40000, 70000)...)
	wantNear(t, "the faded rows", weightBelow(s, "a", 40000), 10000)
	if check(t, s.Fade(1e-9)); len(s.Sample("a")) != 0 {
		t.Error("rows outlive thirty half-lives")
	}
}

// The fixture holds 0 to 99 in class a and 0.1 in class b, with a sample of 4 rows under seed 7.
// It must never be rewritten.
func sampledFixture(t tester) []byte {
	data, err := os.ReadFile("testdata/format-2.bin")
	check(t, err)
	return data
}

func TestFormat2StaysReadable(t *testing.T) {
	var s stats.Set
	check(t, s.UnmarshalBinary(sampledFixture(t)))
	if len(s.Sample("a")) != 3 || s.Sample("b")[0].Values[0] != 0.1 || moments(t, &s, "a").Mean[0] != 49.5 {
		t.Errorf("the samples are %v and %v", s.Sample("a"), s.Sample("b"))
	}
	if !bytes.Equal(marshal(t, &s), sampledFixture(t)) {
		t.Error("the fixture is not written back as it was")
	}
	if s.KeepSample(0, 0); len(s.Sample("a")) != 0 || marshal(t, &s)[4] != 1 {
		t.Error("a set without a sample should be saved in format 1")
	}
}
