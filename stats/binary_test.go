package stats_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/klproj/klproj/stats"
)

// The fixture holds cat: (1, 2), (3, 6), faded by a half; then dog: (1e8, −1). It must never be rewritten.
func fixture(t tester) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/format-1.bin")
	check(t, err)
	return data
}

func unsealed(data []byte) []byte { return slices.Clone(data[:len(data)-crc32.Size]) }

func sealed(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(slices.Clone(body), crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli)))
}

func TestFormat1StaysReadable(t *testing.T) {
	var s stats.Set
	check(t, s.UnmarshalBinary(fixture(t)))
	if !slices.Equal(s.Features(), []string{"width", "größe"}) || !slices.Equal(s.Labels(), []string{"cat", "dog"}) {
		t.Fatalf("features %q, classes %q", s.Features(), s.Labels())
	}
	wantTwoPass(t, moments(t, &s, "cat"), [][]float64{{1, 2}, {3, 6}}, []float64{0.5, 0.5})
	wantTwoPass(t, moments(t, &s, "dog"), [][]float64{{1e8, -1}}, nil)
	if !bytes.Equal(marshal(t, &s), fixture(t)) {
		t.Error("the fixture is not written back as it was")
	}
}

func TestDamageIsRefused(t *testing.T) {
	s, data := newSet(t, "kept"), fixture(t)
	for i := range data {
		flipped := slices.Clone(data)
		flipped[i] ^= 0x10
		if s.UnmarshalBinary(flipped) == nil || s.UnmarshalBinary(data[:i]) == nil {
			t.Errorf("damage at byte %d went unnoticed", i)
		}
		if i < len(data)-crc32.Size && s.UnmarshalBinary(sealed(data[:i])) == nil {
			t.Errorf("the first %d bytes, with a right checksum, were accepted", i)
		}
	}

	cat := bytes.Index(data, []byte("cat")) + len("cat")
	float := func(v float64) []byte { return binary.LittleEndian.AppendUint64(nil, math.Float64bits(v)) }
	for _, c := range []struct {
		at    int
		patch []byte
		want  string
	}{
		{0, []byte("ARRO"), "not klproj statistics"},
		{4, []byte{3}, "have format 3"},
		{8, []byte{0xff, 0xff, 0xff, 0xff}, "end early"},
		{cat - 11, []byte{0xff, 0xff, 0xff, 0x7f}, "end early"},
		{cat - 11, []byte{1}, "follow the last class"},
		{cat - 3, []byte("dog"), "out of order"},
		{cat, binary.LittleEndian.AppendUint64(nil, math.MaxInt64), "63 bits"},
		{cat + 8, float(-1), "weight is -1"},
		{cat + 8, float(1e-200), "weight is 1e-200"},
		{cat + 16, float(0), "divisor 0"},
		{cat + 40, float(math.NaN()), `mean of "width"`},
		{cat + 64, float(math.Inf(1)), "covariance of"},
	} {
		body := unsealed(data)
		copy(body[c.at:], c.patch)
		wantError(t, s.UnmarshalBinary(sealed(body)), c.want)
	}
	if !slices.Equal(s.Features(), []string{"kept"}) {
		t.Error("a refusal changed the set")
	}
}

func TestRestoringKeepsTheClassLimit(t *testing.T) {
	s := newSet(t, "x")
	s.LimitClasses(2)
	check(t, s.UnmarshalBinary(fixture(t)))
	if tally := add(t, s, "third", 1, 2); tally.OverLimit != 1 {
		t.Errorf("tally is %+v", tally)
	}
}

// FuzzUnmarshalBinary adds the checksum itself, which would otherwise hide the rest of the decoder.
func FuzzUnmarshalBinary(f *testing.F) {
	f.Add(unsealed(fixture(f)))
	f.Add(unsealed(sampledFixture(f)))
	f.Add(unsealed(marshal(f, newSet(f, "x"))))
	f.Fuzz(func(t *testing.T, body []byte) {
		var s stats.Set
		if s.UnmarshalBinary(sealed(body)) != nil {
			return
		}
		if !bytes.Equal(marshal(t, &s), sealed(body)) {
			t.Fatal("what was read is not written back the same")
		}
		for _, label := range s.Labels() {
			other := newSet(t, s.Features()...)
			add(t, other, label, slices.Repeat([]float64{-1e140}, len(s.Features()))...)
			if other.Merge(&s) != nil {
				continue
			}
			m := moments(t, other, label)
			for _, v := range slices.Concat(m.Mean, m.Covariance.RawSymmetric().Data) {
				if math.IsNaN(v) || math.IsInf(v, 0) {
					t.Fatalf("accepted moments of %q give %v after a merge", label, v)
				}
			}
		}
	})
}
