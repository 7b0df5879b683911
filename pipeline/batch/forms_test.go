package batch_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/endian"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/pipeline/batch"
)

func small(t testing.TB) arrow.RecordBatch {
	return arrowtest.Record(col(t, "a", f64, `[1, 2, 3]`), col(t, "label", category, `["x", "y", "x"]`), col(t, "b", f64, `[4, 5, 6]`))
}

// frames splits a stream into its schema, dictionaries and batches, without the end marker.
func frames(t testing.TB, stream []byte) (each [][]byte) {
	t.Helper()
	rest := bytes.NewReader(stream)
	reader := ipc.NewMessageReader(rest)
	for start := 0; ; start = len(stream) - rest.Len() {
		if _, err := reader.Message(); err != nil {
			return each
		}
		each = append(each, stream[start:len(stream)-rest.Len()])
	}
}

func TestEveryFormOfMessageGivesTheSameRows(t *testing.T) {
	record := small(t)
	whole, file := arrowtest.Stream(t, record), arrowtest.File(t, record)
	parts := frames(t, whole)
	var legacy []byte
	for _, frame := range parts {
		legacy = append(legacy, frame[4:]...)
	}
	headless := slices.Clone(file) // as Arrow's JavaScript writer leaves it
	clear(headless[8 : 8+len(parts[0])])

	for name, message := range map[string][]byte{
		"stream":                    whole,
		"no end marker":             slices.Concat(parts...),
		"padded with zeros":         slices.Concat(whole, make([]byte, 24)),
		"unaligned":                 slices.Concat([]byte{0}, whole)[1:],
		"lz4":                       arrowtest.Stream(t, record, ipc.WithLZ4()),
		"zstd":                      arrowtest.Stream(t, record, ipc.WithZstd()),
		"buffers left uncompressed": arrowtest.Stream(t, record, ipc.WithZstd(), ipc.WithMinSpaceSavings(0.99)),
		"file":                      file,
		"compressed file":           arrowtest.File(t, record, ipc.WithLZ4()),
		"file with no schema frame": headless,
		"framing from before 0.15":  append(legacy, 0, 0, 0, 0),
		"many batches, one empty":   arrowtest.Streams(t, record.Schema(), []arrow.RecordBatch{record.NewSlice(0, 1), record.NewSlice(1, 1), record.NewSlice(1, 3)}),
		"streams joined end to end": slices.Concat(arrowtest.Stream(t, record.NewSlice(0, 2)), arrowtest.Stream(t, record.NewSlice(2, 3), ipc.WithLZ4())),
		"bare, with a schema given": slices.Concat(parts[1:]...),
	} {
		t.Run(name, func(t *testing.T) {
			before := slices.Clone(message)
			expect(t, batch.Options{Schema: parts[0]}, message, "a b", "[1 4 2 5 3 6]", "x y x")
			if !bytes.Equal(message, before) {
				t.Error("the message was changed")
			}
		})
	}
}

func TestBigEndianMessageIsReadAndLeftUnchanged(t *testing.T) {
	swapped := func(values ...uint32) arrow.Array {
		builder := array.NewUint32Builder(memory.DefaultAllocator)
		for _, value := range values {
			builder.Append(binary.LittleEndian.Uint32(binary.BigEndian.AppendUint32(nil, value)))
		}
		return builder.NewArray()
	}
	u32 := arrow.PrimitiveTypes.Uint32
	schema := arrow.NewSchemaWithEndian([]arrow.Field{{Name: "x", Type: u32}, {Name: "label", Type: u32}}, nil, endian.BigEndian)
	message := arrowtest.Stream(t, array.NewRecordBatch(schema, []arrow.Array{swapped(1, 258), swapped(7, 9)}, 2))

	for range 2 {
		expect(t, batch.Options{}, message, "x", "[1 258]", "7 9")
	}
	if _, records := project(t, batch.Options{}, message, 1); records[0].Column(0).String() != "[7 9]" {
		t.Errorf("the label came out as %v", records[0].Column(0))
	}
}

func TestMessageWithNoRowsOrNoBatches(t *testing.T) {
	record := small(t)
	for batches, message := range [][]byte{arrowtest.Streams(t, record.Schema(), nil), arrowtest.Stream(t, record.NewSlice(0, 0))} {
		expect(t, batch.Options{}, message, "a b", "[]", "")
		if schema, records := project(t, batch.Options{}, message, 1); fieldNames(schema) != "label projection" || len(records) != batches {
			t.Errorf("got %d batches of %s, want %d", len(records), fieldNames(schema), batches)
		}
	}
}

func TestOtherFormatsAreRefusedByName(t *testing.T) {
	whole := arrowtest.Stream(t, small(t))
	for want, message := range map[string]string{
		"is empty":               "",
		"Feather v1":             "FEA1\x00\x00\x00\x00FEA1",
		"Parquet":                "PAR1\x15\x04\x15\x30\x15\x2ePAR1",
		"JSON":                   ` {"a": 1, "label": "x"}`,
		"Schema Registry prefix": "\x00\x00\x00\x00\x07" + string(whole),
		"is text":                "a,b,label\n1,2,x\n",
		"base64":                 "/////7AAAAAQAAAA",
		"gzip":                   "\x1f\x8b\x08\x00\x00\x00\x00\x00",
	} {
		refused(t, batch.Options{}, []byte(message), want, "send the bytes of an Arrow IPC stream")
	}
	refused(t, batch.Options{}, slices.Concat(frames(t, whole)[1:]...), "bare record batch", "schema file")
	refused(t, batch.Options{}, slices.Concat(whole, stream(t, col(t, "c", f64, `[1]`))), "joined", "different columns")
	refused(t, batch.Options{Schema: []byte(`{"fields": []}`)}, whole, "the schema file is JSON")
}

func TestBareBatchMustFitTheSchemaFile(t *testing.T) {
	schema := frames(t, stream(t, col(t, "a", f64, `[1]`), col(t, "b", f64, `[1]`)))[0]
	for _, other := range [][]byte{stream(t, col(t, "a", f64, `[1]`)), stream(t, col(t, "a", f64, `[1]`), col(t, "b", text, `["12345678"]`))} {
		refused(t, batch.Options{Schema: schema}, frames(t, other)[1], "does not have the columns that its schema lists")
	}
}
