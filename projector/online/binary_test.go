package online

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"os"
	"slices"
	"testing"
	"time"
)

var small = Options{SampleRows: 6, HalfLife: time.Hour}

func TestARestoredLearnerGoesOnAsBefore(t *testing.T) {
	rows := spoilt(2000)
	whole, restored := must(New(testFeatures, small)), must(New(testFeatures, small))
	for i, batch := range slices.Collect(slices.Chunk(rows, 70)) {
		at := today.Add(time.Duration(i) * 20 * time.Minute)
		feed(whole, batch, 70, at)
		feed(restored, batch, 70, at)
		restored = must(Restore(must(restored.MarshalBinary()), small))
	}
	wantSame(t, restored, whole)
}

func TestWithNoSampleNoRowIsStored(t *testing.T) {
	rows := spoilt(150)
	holds := func(l *Learner) bool {
		data := must(l.MarshalBinary())
		return slices.ContainsFunc(rows, func(row testRow) bool {
			return bytes.Contains(data, must(binary.Append(nil, binary.LittleEndian, row.values)))
		})
	}
	sampled := learned(Defaults(2), rows)
	if !holds(sampled) {
		t.Fatal("this test cannot find a stored row")
	}
	if holds(learned(Options{}, rows)) || holds(must(Restore(must(sampled.MarshalBinary()), Options{}))) {
		t.Error("a row was stored")
	}
}

// The fixture is learned(small, spoilt(400)), and must never be rewritten.
func fixture() []byte { return must(os.ReadFile("testdata/format-1.bin")) }

func TestFormat1StaysReadable(t *testing.T) {
	l := must(Restore(fixture(), small))
	set, wild := l.snapshot()
	b, _ := set.Moments("b")
	if l.Rows() != 400 || wild.skipped != 2 || len(set.Sample("b")) != 2 || b.Rows != 133 || math.Abs(b.Mean[1]-13) > 0.3 || l.clock.now != today.UnixMilli() {
		t.Errorf("it holds\n%s", summary(l))
	}
}

func TestDamageIsRefused(t *testing.T) {
	data := fixture()
	for i := range data {
		flipped := slices.Clone(data)
		flipped[i] ^= 0x10
		_, flipErr := Restore(flipped, small)
		_, cutErr := Restore(sealed(data[:min(i, len(data)-crc32.Size-1)]), small)
		if flipErr == nil || cutErr == nil {
			t.Fatalf("damage at byte %d gives %v and %v", i, flipErr, cutErr)
		}
	}
}

func sealed(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(slices.Clone(body), crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli)))
}

// FuzzRestore holds that whatever opens can learn, merge and be saved again.
func FuzzRestore(f *testing.F) {
	f.Add(fixture()[:len(fixture())-crc32.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		l, err := Restore(sealed(body), small)
		if err != nil {
			return
		}
		must(l.Add("a", slices.Repeat([]float64{1e9}, len(l.features)), today.AddDate(0, 0, 1)))
		l.Poisoned()
		if all, _, err := Merge(l.features, small, today, l); err == nil {
			all.Statistics()
		}
		if _, err := l.MarshalBinary(); err != nil {
			t.Fatal(err)
		}
	})
}
