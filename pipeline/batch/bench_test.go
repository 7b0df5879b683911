package batch_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/pipeline/batch"
)

// numbered makes a message with an id, a text label of ten classes, and features in which value i
// is i. It is unaligned, as a Kafka value usually is.
func numbered(t testing.TB, kind arrow.DataType, asList bool, rows, features int) []byte {
	join := func(n int, each func(int) string) string {
		parts := make([]string, n)
		for i := range parts {
			parts[i] = each(i)
		}
		return "[" + strings.Join(parts, ",") + "]"
	}
	random := rand.New(rand.NewPCG(1, 1))
	columns := []arrowtest.Column{
		col(t, "id", i64, join(rows, func(i int) string { return fmt.Sprint(i) })),
		col(t, "label", text, join(rows, func(int) string { return fmt.Sprintf(`"class %d"`, random.IntN(10)) })),
	}
	if asList {
		columns = append(columns, col(t, "v", arrow.FixedSizeListOf(int32(features), kind), join(rows, func(i int) string {
			return join(features, func(j int) string { return fmt.Sprint(i*features + j) })
		})))
	}
	for j := 0; j < features && !asList; j++ {
		columns = append(columns, col(t, fmt.Sprint("x", j), kind, join(rows, func(i int) string { return fmt.Sprint(i*features + j) })))
	}
	return append([]byte{0}, stream(t, columns...)...)[1:]
}

// roundTrip does for a message what the stage does, but for the arithmetic.
func roundTrip(t testing.TB, message []byte) func() {
	const dims = 8
	codec, rows, err := decode(batch.Options{}, message)
	arrowtest.Must(t, err)
	names, _ := codec.Features()
	projection := make([]float32, rows.Len*dims)
	var out []byte
	return func() {
		err := codec.Decode(message)
		if err == nil {
			_, err = codec.Rows(names)
		}
		if err == nil {
			out, err = codec.Encode(out[:0], projection, dims)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestKnownSchemaNeedsNoAllocation(t *testing.T) {
	for _, asList := range []bool{false, true} {
		if n := testing.AllocsPerRun(10, roundTrip(t, numbered(t, f32, asList, 64, 32))); n > 0 {
			t.Errorf("as a list %v: %v allocations for a message", asList, n)
		}
	}
}

func TestColumnsBecomeRowsAtAnySize(t *testing.T) {
	for _, kind := range []arrow.DataType{f32, f64, i64} {
		for _, size := range [][2]int{{1, 9}, {3, 1}, {4, 4}, {8, 8}, {9, 17}, {67, 21}, {130, 35}} {
			_, rows, err := decode(batch.Options{}, numbered(t, kind, false, size[0], size[1]))
			arrowtest.Must(t, err)
			want := make([]int, size[0]*size[1])
			for i := range want {
				want[i] = i
			}
			if values(rows) != fmt.Sprint(want) {
				t.Errorf("%v, %v: got %s", kind, size, values(rows))
			}
		}
	}
}

// BenchmarkMessage sets decoding, extracting rows and encoding beside arrow-go's reader, which only
// decodes, checks nothing, and is spared the schema.
func BenchmarkMessage(b *testing.B) {
	for _, form := range []string{"list", "columns"} {
		for _, kind := range []arrow.DataType{f32, f64} {
			for _, features := range []int{32, 128, 784} {
				for _, rows := range []int{1, 64, 1024} {
					b.Run(fmt.Sprintf("%s/%s/d=%d/rows=%d", form, kind, features, rows), func(b *testing.B) {
						message := numbered(b, kind, form == "list", rows, features)
						b.Run("klproj", func(b *testing.B) { repeat(b, roundTrip(b, message)) })
						b.Run("arrow-go", func(b *testing.B) { repeat(b, arrowGoRead(b, message)) })
					})
				}
			}
		}
	}
}

func repeat(b *testing.B, step func()) {
	b.ReportAllocs()
	for b.Loop() {
		step()
	}
}

// replay gives the same message for ever.
type replay struct {
	ipc.MessageReader
	message *ipc.Message
}

func (r replay) Message() (*ipc.Message, error) { return r.message, nil }

func (replay) Release() {}

func arrowGoRead(b *testing.B, message []byte) func() {
	parts := frames(b, message)
	reader, err := ipc.NewReader(bytes.NewReader(parts[0]))
	arrowtest.Must(b, err)
	framed, err := ipc.NewMessageReader(bytes.NewReader(parts[1])).Message()
	arrowtest.Must(b, err)
	arrowtest.Must(b, reader.ContinueFromMessageReader(replay{message: framed}))
	return func() {
		if !reader.Next() {
			b.Fatal(reader.Err())
		}
	}
}
