package batch_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/pipeline/batch"
)

func FuzzMessage(f *testing.F) {
	x := col(f, "x", f32, `[1, null, 3]`)
	for _, other := range arrowtest.EveryLayout(f) {
		f.Add(stream(f, x, other))
		f.Add(stream(f, x, arrowtest.Column{Name: "label", Array: other.Array}))
	}
	record := small(f)
	grown := arrowtest.Record(col(f, "a", f64, `[1, 2, 3]`), col(f, "label", category, `["x", "y", "z"]`), col(f, "b", f64, `[4, 5, 6]`))
	f.Add(arrowtest.File(f, record))
	f.Add(arrowtest.Stream(f, record, ipc.WithLZ4()))
	f.Add(slices.Concat(arrowtest.Stream(f, record, ipc.WithZstd()), arrowtest.Stream(f, record)))
	f.Add(arrowtest.Streams(f, record.Schema(), []arrow.RecordBatch{record, grown}, ipc.WithDictionaryDeltas(true)))
	f.Add(stream(f, col(f, "v", sparkVector, `[{"type": 1, "values": [1, 0, 2]}, {"type": 0, "size": 3, "indices": [1], "values": [3]}]`)))
	f.Fuzz(func(t *testing.T, message []byte) { checkMessage(t, message) })
}

// checkMessage holds for any bytes: they are refused in one line, or they give whole rows and an
// output that both the codec and arrow-go can read.
func checkMessage(t *testing.T, message []byte) {
	t.Helper()
	before := slices.Clone(message)
	codec, rows, err := decode(batch.Options{MaxBytes: 1 << 20}, message)
	if !bytes.Equal(message, before) {
		t.Fatal("the message was changed")
	}
	var out []byte
	if err == nil {
		out, err = codec.Encode(nil, make([]float32, 2*rows.Len), 2)
	}
	if err != nil {
		if strings.ContainsAny(err.Error(), "\n\x1b") || len(err.Error()) > 4000 {
			t.Fatalf("the refusal is not one plain line: %q", err)
		}
		return
	}
	names, _ := codec.Features()
	if len(rows.Float32)+len(rows.Float64) != rows.Len*len(names) || len(rows.Class) != rows.Len {
		t.Fatalf("%d rows of %d features have %d values and %d classes", rows.Len, len(names), len(rows.Float32)+len(rows.Float64), len(rows.Class))
	}
	if slices.ContainsFunc(rows.Class, func(class int32) bool { return int(class) >= len(rows.Labels) }) ||
		!utf8.ValidString(strings.Join(slices.Concat(names, rows.Labels), " ")) {
		t.Fatalf("classes %v, labels %q, features %q", rows.Class, rows.Labels, names)
	}

	_, again, err := decode(batch.Options{Label: "a name that no column has", Features: []string{"projection"}}, out)
	if err != nil || again.Len != rows.Len {
		t.Fatalf("the output has %d of %d rows: %v", again.Len, rows.Len, err)
	}
	_, records := arrowtest.Read(t, out)
	for _, record := range records {
		again.Len -= int(record.NumRows())
	}
	if again.Len != 0 {
		t.Fatalf("arrow-go finds %d rows fewer in the output", again.Len)
	}
}
