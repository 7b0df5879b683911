package batch_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/pipeline/batch"
)

// words gives integers as they lie in a message.
func words[T int32 | int64](values ...T) []byte {
	data, _ := binary.Append(nil, binary.LittleEndian, values)
	return data
}

// patched replaces bytes that a message has exactly once.
func patched(t *testing.T, message, old, replacement []byte) []byte {
	t.Helper()
	if n := bytes.Count(message, old); n != 1 {
		t.Fatalf("the message has % x %d times", old, n)
	}
	return bytes.Replace(message, old, replacement, 1)
}

// refusedCheaply also checks that the refusal took little memory, and that the codec goes on.
func refusedCheaply(t *testing.T, message []byte, phrases ...string) {
	t.Helper()
	good := arrowtest.Stream(t, small(t))
	codec, _, err := decode(batch.Options{}, good)
	arrowtest.Must(t, err)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err = decodeWith(codec, message)
	runtime.ReadMemStats(&after)
	arrowtest.Refused(t, err, phrases...)
	if taken := after.TotalAlloc - before.TotalAlloc; taken > 1<<20 {
		t.Errorf("the refusal of %d bytes allocated %d", len(message), taken)
	}
	if rows, err := decodeWith(codec, good); err != nil || values(rows) != "[1 4 2 5 3 6]" {
		t.Errorf("the next message gave %s, %v", values(rows), err)
	}
}

func zeros(t *testing.T, rows int) arrow.RecordBatch {
	return arrowtest.Record(col(t, "x", f64, "["+strings.Repeat("0,", rows-1)+"0]"))
}

func TestCompressedBufferThatClaimsTooMuch(t *testing.T) {
	for _, codec := range []ipc.Option{ipc.WithLZ4(), ipc.WithZstd()} {
		message := arrowtest.Stream(t, zeros(t, 100), codec)
		claim := func(size int64) []byte { return patched(t, message, words[int64](800), words(size)) }
		refusedCheaply(t, claim(64<<30), `column "x"`, "over the limit of 268435456 (max-decoded)")
		refusedCheaply(t, claim(1<<63-1), "max-decoded")
		refusedCheaply(t, claim(200<<20), "claims to hold 209715200")
		refusedCheaply(t, claim(-2), "claims to hold -2")
		for _, size := range []int64{792, 808} {
			refused(t, batch.Options{}, claim(size), "compressed buffer is damaged")
		}
	}
}

// schemaWith builds a schema frame whose fields vector is given by the test.
func schemaWith(fields func(*flatbuffers.Builder) flatbuffers.UOffsetT) []byte {
	b := flatbuffers.NewBuilder(0)
	vector := fields(b)
	b.StartObject(2)
	b.PrependUOffsetTSlot(1, vector, 0)
	schema := b.EndObject()
	b.StartObject(3)
	b.PrependInt16Slot(0, int16(ipc.MetadataV5), 0)
	b.PrependByteSlot(1, byte(ipc.MessageSchema), 0)
	b.PrependUOffsetTSlot(2, schema, 0)
	b.Finish(b.EndObject())
	return slices.Concat(words(-1, int32(len(b.FinishedBytes()))), b.FinishedBytes())
}

func TestMetadataThatClaimsTooMuch(t *testing.T) {
	refusedCheaply(t, schemaWith(func(b *flatbuffers.Builder) flatbuffers.UOffsetT {
		b.StartVector(4, 0, 4)
		return b.EndVector(1 << 30)
	}), "a count points outside")

	// Each struct lists the one below it twice, which makes 2⁴⁰ fields.
	refusedCheaply(t, schemaWith(func(b *flatbuffers.Builder) flatbuffers.UOffsetT {
		const structKind = 13
		b.StartObject(0)
		kind := b.EndObject()
		children := b.CreateVectorOfTables(nil)
		for range 40 {
			b.StartObject(6)
			b.PrependByteSlot(2, structKind, 0)
			b.PrependUOffsetTSlot(3, kind, 0)
			b.PrependUOffsetTSlot(5, children, 0)
			field := b.EndObject()
			children = b.CreateVectorOfTables([]flatbuffers.UOffsetT{field, field})
		}
		return children
	}), "far more than its size can hold")

	refusedCheaply(t, words[int32](-1, 1<<31-8, 16, 0), "cut short")
	message := arrowtest.Stream(t, zeros(t, 100))
	refusedCheaply(t, bytes.Replace(message, words[int64](800), words[int64](64<<30), 1), "cut short")
}

func TestRowsThatTakeNoBytesAreStillBounded(t *testing.T) {
	message := stream(t, arrowtest.Column{Name: "x", Array: array.NewNull(77)})
	claim := func(rows int64) []byte { return bytes.ReplaceAll(message, words[int64](77), words(rows)) }
	refusedCheaply(t, claim(1<<60), "max-decoded")
	refused(t, batch.Options{Features: []string{"x"}}, claim(1<<30), "max-decoded")
}

func TestDamagedColumnsAreRefused(t *testing.T) {
	numbers := arrowtest.Stream(t, zeros(t, 100))
	refusedCheaply(t, patched(t, numbers, words[int64](0, 0, 0, 800), words[int64](0, 0, 0, 792)), `"x"`, "792 bytes where its rows need 800")
	refusedCheaply(t, patched(t, numbers, words[int64](0, 0, 0, 800), words[int64](0, 0, 8, 800)), "outside the body")
	refusedCheaply(t, patched(t, numbers, words[int64](100, 0), words[int64](99, 0)), "99 rows in a batch of 100")
	refusedCheaply(t, patched(t, numbers, words[int64](100, 0), words[int64](100, 5)), "0 bytes where its rows need 13")

	x := col(t, "x", f32, `[1, 2, 3]`)
	holes := stream(t, col(t, "x", f32, `[1, null, 3]`))
	refusedCheaply(t, patched(t, holes, words[int64](3, 1), words[int64](3, 2)), "claims 2 nulls and has 1")
	strings := stream(t, x, col(t, "note", text, `["abcde", "f", "gh"]`))
	refusedCheaply(t, patched(t, strings, words[int32](0, 5, 6, 8), words[int32](0, 5, 4, 8)), `"note"`, "offset 2 is 4")
	refusedCheaply(t, patched(t, strings, words[int32](0, 5, 6, 8), words[int32](0, 5, 6, 9)), "offset 3 is 9")
	views := stream(t, x, col(t, "note", arrow.BinaryTypes.StringView, `["a", "b", "longer than twelve"]`))
	refusedCheaply(t, patched(t, views, []byte("long\x00\x00\x00\x00"), []byte("long\x01\x00\x00\x00")), "row 2 points outside its buffers")
	pairs := stream(t, col(t, "v", arrow.FixedSizeListOf(2, f32), `[[1, 2], [3, 4], [5, 6]]`))
	refusedCheaply(t, patched(t, pairs, words[int64](3, 0, 6, 0), words[int64](3, 0, 5, 0)), "5 values where its rows need 6")
}

func TestDictionaryIndexOutOfRange(t *testing.T) {
	var many []string
	for i := range 300 {
		many = append(many, fmt.Sprintf(`"%d"`, i))
	}
	for index, values := range map[int]string{2: `["a", "b"]`, -1: "[" + strings.Join(many, ",") + "]"} {
		indices := col(t, "", category.IndexType, fmt.Sprintf("[0, %d]", index)).Array
		label := arrowtest.Column{Name: "label", Array: array.NewDictionaryArray(category, indices, col(t, "", text, values).Array)}
		refusedCheaply(t, stream(t, label, col(t, "x", f32, `[1, 2]`)), fmt.Sprintf("has the index %d, outside its dictionary", index))
	}
}

func TestDictionaryDoesNotOutliveItsStream(t *testing.T) {
	whole := arrowtest.Stream(t, small(t))
	parts := frames(t, whole)
	without := slices.Concat(parts[0], parts[2])
	refusedCheaply(t, without, `"label"`, "its dictionary was not sent")
	refusedCheaply(t, slices.Concat(whole, without), "its dictionary was not sent")
}

func TestDictionarySharedByManyColumnsIsPaidForByEach(t *testing.T) {
	word := col(t, "word", category, `["`+strings.Repeat("a", 5000)+`"]`)
	parts := frames(t, stream(t, word, word, word, col(t, "x", f32, `[1]`)))
	schema := patched(t, patched(t, parts[0], words[int64](1), words[int64](0)), words[int64](2), words[int64](0))
	shared := slices.Concat(schema, parts[1], parts[4])
	if _, records := project(t, batch.Options{}, shared, 1); !array.Equal(records[0].Column(2), word.Array) {
		t.Errorf("the third column is %.20v", records[0].Column(2))
	}
	refused(t, batch.Options{MaxBytes: 12000}, shared, "a dictionary", "max-decoded")
}

func TestFooterThatListsOneBatchManyTimesIsBounded(t *testing.T) {
	record := zeros(t, 100)
	var file bytes.Buffer
	writer, err := ipc.NewFileWriter(&file, ipc.WithSchema(record.Schema()))
	arrowtest.Must(t, err)
	arrowtest.Must(t, errors.Join(writer.Write(record), writer.Write(record.NewSlice(0, 0)), writer.Close()))
	parts := frames(t, file.Bytes()[8:])
	first, second := int64(8+len(parts[0])), int64(8+len(parts[0])+len(parts[1]))
	options := batch.Options{MaxBytes: 2400}
	if _, _, err := decode(options, file.Bytes()); err != nil {
		t.Fatal(err)
	}
	refused(t, options, patched(t, file.Bytes(), words(second), words(first)), "max-decoded")
}

func TestMessageCutShortOrDamagedAnywhere(t *testing.T) {
	record := arrowtest.Record(append(arrowtest.EveryLayout(t)[5:14], col(t, "x", f32, `[1, 2, 3]`))...)
	file := arrowtest.File(t, record)
	refusedCheaply(t, slices.Concat(file[:len(file)-10], words[int32](1<<30), ipc.Magic), "footer is damaged")
	whole := arrowtest.Stream(t, record)
	refusedCheaply(t, whole[:len(whole)-20], "cut short")
	refusedCheaply(t, slices.Concat(whole, []byte("junk and more junk")), "cut short")

	for _, message := range [][]byte{file, arrowtest.Stream(t, small(t), ipc.WithLZ4())} {
		for at := range message {
			checkMessage(t, message[:at])
			damaged := slices.Clone(message)
			damaged[at] ^= 1 << (at % 8)
			checkMessage(t, damaged)
		}
	}
}

func TestLimits(t *testing.T) {
	wide := func(width int32) []byte {
		return stream(t, arrowtest.Column{Name: "v", Array: array.MakeArrayOfNull(memory.DefaultAllocator, arrow.FixedSizeListOf(width, f32), 0)})
	}
	nested := func(depth int) []byte {
		kind := f32
		for range depth - 1 {
			kind = arrow.StructOf(arrow.Field{Name: "in", Type: kind})
		}
		return arrowtest.Streams(t, arrow.NewSchema([]arrow.Field{{Name: "deep", Type: kind}, {Name: "x", Type: f32}}, nil), nil)
	}
	labelled := func(size int) []byte {
		return stream(t, col(t, "x", f32, `[1]`), col(t, "label", text, `["`+strings.Repeat("a", size)+`"]`))
	}
	for want, c := range map[string]struct {
		options      batch.Options
		within, over []byte
	}{
		"4097 features, over the limit of 4096 (max-features)": {batch.Options{}, wide(4096), wide(4097)},
		"2000000000 features, over the limit of 2":             {batch.Options{MaxFeatures: 2}, wide(2), wide(2e9)},
		"65 levels deep, over the limit of 64 (max-depth)":     {batch.Options{}, nested(64), nested(65)},
		"101 levels deep, over the limit of 100":               {batch.Options{MaxDepth: 100}, nested(100), nested(101)},
		"over the limit of 9000 (max-decoded)": {
			batch.Options{MaxBytes: 9000}, arrowtest.Stream(t, zeros(t, 1000), ipc.WithZstd()),
			arrowtest.Streams(t, zeros(t, 1).Schema(), []arrow.RecordBatch{zeros(t, 600), zeros(t, 600)}, ipc.WithZstd()),
		},
		"1025 bytes, over the limit of 1024": {batch.Options{}, labelled(1024), labelled(1025)},
	} {
		if _, _, err := decode(c.options, c.within); err != nil {
			t.Errorf("within the limit of %q: %v", want, err)
		}
		refused(t, c.options, c.over, want)
	}
}
