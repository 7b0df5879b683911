package batch_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/pipeline/batch"
)

// project decodes a message and encodes a projection in which value i is i.
func project(t testing.TB, options batch.Options, message []byte, dims int) (*arrow.Schema, []arrow.RecordBatch) {
	t.Helper()
	codec, rows, err := decode(options, message)
	arrowtest.Must(t, err)
	projection := make([]float32, rows.Len*dims)
	for i := range projection {
		projection[i] = float32(i)
	}
	out, err := codec.Encode(nil, projection, dims)
	arrowtest.Must(t, err)
	return arrowtest.Read(t, out)
}

func fieldNames(schema *arrow.Schema) string {
	var names []string
	for _, f := range schema.Fields() {
		names = append(names, f.Name)
	}
	return strings.Join(names, " ")
}

func TestOtherColumnsPassThroughUnchanged(t *testing.T) {
	others := arrowtest.EveryLayout(t)
	input := arrowtest.Record(append(slices.Clone(others), col(t, "x", f32, `[1, 2, 3]`))...)
	for name, message := range map[string][]byte{
		"stream": arrowtest.Stream(t, input),
		"zstd":   arrowtest.Stream(t, input, ipc.WithZstd()),
		"file":   arrowtest.File(t, input, ipc.WithLZ4()),
	} {
		t.Run(name, func(t *testing.T) {
			schema, records := project(t, batch.Options{Features: []string{"x"}}, message, 2)
			for i, want := range others {
				if !schema.Field(i).Equal(input.Schema().Field(i)) || !array.Equal(records[0].Column(i), want.Array) {
					t.Errorf("column %s is %v, want %v", want.Name, records[0].Column(i), want.Array)
				}
			}
			last := schema.Field(len(others))
			if got := fmt.Sprint(last.Name, " ", last.Type, " ", records[0].Column(len(others))); got != "projection fixed_size_list<item: float32, nullable>[2] [[0 1] [2 3] [4 5]]" {
				t.Errorf("the last column is %s", got)
			}
		})
	}
}

func TestMetadataPassesThroughWithoutNotesOnFeatures(t *testing.T) {
	metadata := arrow.NewMetadata([]string{"origin", "pandas"}, []string{"probe 7",
		`{"index_columns": ["when"], "columns": [{"field_name": "x"}, {"field_name": "when"}], "pandas_version": "2"}`})
	unit := arrow.NewMetadata([]string{"unit"}, []string{"s"})
	schema := arrow.NewSchema([]arrow.Field{{Name: "x", Type: f32}, {Name: "when", Type: i64, Metadata: unit}}, &metadata)
	record := array.NewRecordBatch(schema, []arrow.Array{col(t, "", f32, `[1]`).Array, col(t, "", i64, `[9]`).Array}, 1)

	got, _ := project(t, batch.Options{}, arrowtest.Stream(t, record), 1)
	want := []string{"probe 7", `{"columns":[{"field_name":"when"}],"index_columns":["when"],"pandas_version":"2"}`}
	if !slices.Equal(got.Metadata().Values(), want) || !got.Field(0).Equal(schema.Field(1)) {
		t.Errorf("the output schema is %v", got)
	}
}

func TestClashingColumnIsRenamedNotOverwritten(t *testing.T) {
	message := stream(t, col(t, "projection", text, `["a"]`), col(t, "projection_input", text, `["b"]`),
		col(t, "z1", text, `["c"]`), col(t, "x", f32, `[1]`))
	for flat, want := range map[bool]string{
		false: "projection_input_input projection_input z1 projection",
		true:  "projection projection_input z1_input z0 z1",
	} {
		schema, records := project(t, batch.Options{Flat: flat}, message, 2)
		if got := fieldNames(schema); got != want || fmt.Sprint(records[0].Columns()[:3]) != `[["a"] ["b"] ["c"]]` {
			t.Errorf("flat %v: columns %s hold %v, want %s", flat, got, records[0].Columns(), want)
		}
	}
}

func TestRowOfNaNBecomesNull(t *testing.T) {
	nan := float32(math.NaN())
	for flat, want := range map[bool]string{false: "[[[1 2] (null) [5 6]]]", true: "[[1 (null) 5] [2 (null) 6]]"} {
		codec, _, err := decode(batch.Options{Flat: flat}, stream(t, col(t, "x", f32, `[1, null, 3]`)))
		arrowtest.Must(t, err)
		out, err := codec.Encode([]byte("kept"), []float32{1, 2, nan, nan, 5, 6}, 2)
		arrowtest.Must(t, err)
		_, records := arrowtest.Read(t, out[4:])
		if got := fmt.Sprint(records[0].Columns()); got != want || string(out[:4]) != "kept" {
			t.Errorf("flat %v: got %s, want %s", flat, got, want)
		}
	}
}

func TestEachBatchKeepsItsOwnDictionary(t *testing.T) {
	first := arrowtest.Record(col(t, "label", category, `["a", "b"]`), col(t, "x", f32, `[1, 2]`))
	grown := arrowtest.Record(col(t, "label", category, `["a", "b", "c"]`), col(t, "x", f32, `[3, 4, 5]`))
	other := arrowtest.Record(col(t, "label", category, `["z"]`), col(t, "x", f32, `[6]`))
	message := arrowtest.Streams(t, first.Schema(), []arrow.RecordBatch{first, grown, other}, ipc.WithDictionaryDeltas(true))

	expect(t, batch.Options{}, message, "x", "[1 2 3 4 5 6]", "a b a b c z")
	_, records := project(t, batch.Options{}, message, 1)
	var got []string
	for _, record := range records {
		for row := range int(record.NumRows()) {
			got = append(got, record.Column(0).ValueStr(row)+record.Column(1).ValueStr(row))
		}
	}
	if want := "a[0] b[1] a[2] b[3] c[4] z[5]"; strings.Join(got, " ") != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestCallsOutOfOrderAreErrors(t *testing.T) {
	codec, _, err := decode(batch.Options{}, stream(t, col(t, "x", f32, `[1]`)))
	arrowtest.Must(t, err)
	_, err = codec.Encode(nil, []float32{1, 2, 3}, 2)
	arrowtest.Refused(t, err, "3 numbers for 1 rows")

	arrowtest.Refused(t, codec.Decode([]byte("{}")), "JSON")
	_, err = codec.Rows([]string{"x"})
	arrowtest.Refused(t, err, "no message")
	_, err = codec.Encode(nil, []float32{1}, 1)
	arrowtest.Refused(t, err, "not been read")
}
