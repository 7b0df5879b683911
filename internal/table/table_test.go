package table

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/csvfile"
	"github.com/klproj/klproj/pipeline/batch"
)

var (
	f64      = arrow.PrimitiveTypes.Float64
	text     = arrow.BinaryTypes.String
	category = &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: text}

	col = arrowtest.JSON
)

func saved(t testing.TB, content []byte) string {
	path := filepath.Join(t.TempDir(), "rows.dat") // the name says nothing of the format
	arrowtest.Must(t, os.WriteFile(path, content, 0o600))
	return path
}

func zipped(t testing.TB, content []byte) []byte {
	var out bytes.Buffer
	zipper := gzip.NewWriter(&out)
	_, err := zipper.Write(content)
	arrowtest.Must(t, errors.Join(err, zipper.Close()))
	return out.Bytes()
}

func asParquet(t testing.TB, record arrow.RecordBatch, groupRows int64) []byte {
	var out bytes.Buffer
	arrowtest.Must(t, pqarrow.WriteTable(array.NewTableFromRecords(record.Schema(), []arrow.RecordBatch{record}), &out, groupRows,
		parquet.NewWriterProperties(), pqarrow.NewArrowWriterProperties(pqarrow.WithStoreSchema())))
	return out.Bytes()
}

// numbered is a table in every format. Row i has the features i and -i, and the label i mod 3.
func numbered(t testing.TB, rows int) (map[string][]byte, *Labelled) {
	want := &Labelled{Features: []string{"x", "y"}, Labels: []string{"c0", "c1", "c2"}, Total: int64(rows)}
	csv := []byte("x,label,y\n")
	var xs, ys, labels []string
	for i := range rows {
		xs, ys, labels = append(xs, fmt.Sprint(i)), append(ys, fmt.Sprint(-i)), append(labels, fmt.Sprintf(`"c%d"`, i%3))
		csv = fmt.Appendf(csv, "%d,c%d,%d\n", i, i%3, -i)
		want.Rows, want.Class = append(want.Rows, float64(i), float64(-i)), append(want.Class, int32(i%3))
	}
	list := func(values []string) string { return "[" + strings.Join(values, ",") + "]" }
	record := arrowtest.Record(col(t, "x", arrow.PrimitiveTypes.Float32, list(xs)), col(t, "label", category, list(labels)),
		col(t, "y", arrow.PrimitiveTypes.Int16, list(ys)))
	return map[string][]byte{
		"CSV":          csv,
		"Arrow file":   arrowtest.File(t, record, ipc.WithLZ4()),
		"Arrow stream": arrowtest.Stream(t, record),
		"joined":       slices.Concat(arrowtest.Stream(t, record.NewSlice(0, 7), ipc.WithZstd()), arrowtest.Stream(t, record.NewSlice(7, int64(rows)))),
		"Parquet":      asParquet(t, record, 700),
	}, want
}

func TestEveryFormatGivesTheSameRowsFromAFileOrAPipe(t *testing.T) {
	files, want := numbered(t, 2500)
	for name, content := range files {
		for _, content := range [][]byte{content, zipped(t, content)} {
			fromFile, err := Load(t.Context(), saved(t, content), batch.Options{}, 0)
			if err != nil || !reflect.DeepEqual(fromFile, want) {
				t.Errorf("%s of %d bytes, from a file: other rows, or %v", name, len(content), err)
			}
			fromPipe, err := LoadFrom(t.Context(), "pipe", iotest.HalfReader(bytes.NewReader(content)), batch.Options{}, 0)
			if err != nil || !reflect.DeepEqual(fromPipe, want) {
				t.Errorf("%s of %d bytes, from a pipe: other rows, or %v", name, len(content), err)
			}
		}
	}
}

func TestOneLargeWideBatchIsReadInParts(t *testing.T) {
	const rows, width = 70000, 8
	builder := array.NewFloat64Builder(memory.DefaultAllocator)
	var columns []arrowtest.Column
	for j := range width + 1 {
		for i := range rows {
			if i%1000 == j && j%2 == 0 {
				builder.AppendNull()
			} else if j < width {
				builder.Append(float64(i*width + j))
			} else {
				builder.Append(float64(i % 3))
			}
		}
		columns = append(columns, arrowtest.Column{Name: fmt.Sprint("x", j), Array: builder.NewArray()})
	}
	columns = append(columns, arrowtest.Column{Name: "other", Array: array.NewNull(rows)})
	got, err := Load(t.Context(), saved(t, arrowtest.File(t, arrowtest.Record(columns...))), batch.Options{Label: "x8"}, 0)
	if err != nil || got.Total != rows {
		t.Fatal(got, err)
	}
	for at, value := range got.Rows {
		i, j := at/width, at%width
		if null := i%1000 == j && j%2 == 0; math.IsNaN(value) != null || !null && value != float64(at) || i%1000 != width && int(got.Class[i]) != i%3 {
			t.Fatalf("row %d has the class %d, and %v in column %d", i, got.Class[i], value, j)
		}
	}
}

func TestBareBatchesAreReadWithASchemaFile(t *testing.T) {
	record := arrowtest.Record(col(t, "x", f64, `[1, 2]`), col(t, "label", text, `["a", "b"]`))
	schema := arrowtest.Streams(t, record.Schema(), nil)
	bare := arrowtest.Stream(t, record)[len(schema)-8:]
	for _, content := range [][]byte{bare, zipped(t, bare)} {
		if got, err := Load(t.Context(), saved(t, content), batch.Options{Schema: schema}, 0); err != nil || fmt.Sprint(got.Rows) != "[1 2]" {
			t.Errorf("got %v, %v", got, err)
		}
	}
}

func TestSampleIsUniformAndRepeatable(t *testing.T) {
	files, _ := numbered(t, 4000)
	sample, err := Load(t.Context(), saved(t, files["CSV"]), batch.Options{}, 400)
	arrowtest.Must(t, err)
	again, err := Load(t.Context(), saved(t, files["Parquet"]), batch.Options{}, 400)
	arrowtest.Must(t, err)
	var mean float64
	for i, class := range sample.Class {
		if mean += sample.Rows[2*i] / 400; int32(sample.Rows[2*i])%3 != class {
			t.Fatalf("row %v has the class %d", sample.Rows[2*i], class)
		}
	}
	if len(sample.Class) != 400 || sample.Total != 4000 || math.Abs(mean-2000) > 200 || !reflect.DeepEqual(sample, again) {
		t.Errorf("%d of %d rows with the mean %v, or another sample the second time", len(sample.Class), sample.Total, mean)
	}
}

func TestListWidthAndFaultsAreFoundPastTheFirstBatch(t *testing.T) {
	list := func(json string) arrow.RecordBatch {
		return arrowtest.Record(col(t, "v", arrow.ListOf(f64), json), col(t, "label", text, `["a", "b"]`))
	}
	records := []arrow.RecordBatch{list(`[null, null]`), list(`[null, [1, 2]]`), list(`[[3], [4, 5]]`)}
	got, err := Load(t.Context(), saved(t, arrowtest.Streams(t, records[0].Schema(), records[:2])), batch.Options{}, 0)
	if err != nil || fmt.Sprint(got.Rows) != "[NaN NaN NaN NaN NaN NaN 1 2]" {
		t.Errorf("got %v, %v", got, err)
	}
	_, err = Load(t.Context(), saved(t, arrowtest.Streams(t, records[0].Schema(), records)), batch.Options{}, 0)
	arrowtest.Refused(t, err, `rows.dat: row 5: the list "v" has 1 values`)
}

func TestFilesThatCannotBeReadAreNamed(t *testing.T) {
	files, _ := numbered(t, 300)
	half := func(content []byte) string { return string(content[:len(content)/2]) }
	for content, want := range map[string]string{
		"":                              "the file is empty",
		"x,label\n":                     "the file has no rows",
		"x,kind\n1,a\n":                 `no column is named "label"`,
		"FEA1\x00\x00\x00\x00FEA1":      "Feather v1",
		"PK\x03\x04\x14\x00\x06\x00":    "Excel workbook",
		`{"x": 1, "label": "a"}` + "\n": "the file is JSON",
		half(zipped(t, files["CSV"])):   "the gzip data is cut short",
		half(files["Arrow file"]):       "footer is damaged or missing",
		half(files["Arrow stream"]):     "cut short",
		half(files["Parquet"]):          "cannot read the Parquet data",
	} {
		_, err := Load(t.Context(), saved(t, []byte(content)), batch.Options{}, 0)
		arrowtest.Refused(t, err, "rows.dat: ", want)
	}
	for _, header := range []string{"PAR1", "ARROW1", "FEA1", "[mm]"} {
		if _, err := Load(t.Context(), saved(t, []byte(header+",label\n1,a\n")), batch.Options{}, 0); err != nil {
			t.Errorf("a CSV file that starts with %s: %v", header, err)
		}
	}
}

func TestArrowSchemaInsideParquetIsChecked(t *testing.T) {
	record := arrowtest.Record(col(t, "x", f64, `[1]`))
	frame := arrowtest.Streams(t, record.Schema(), nil)
	oneField := bytes.Index(frame, []byte{1, 0, 0, 0})
	frame[oneField+3] = 0x7F

	var out bytes.Buffer
	writer, err := pqarrow.NewFileWriter(record.Schema(), &out, nil, pqarrow.DefaultWriterProps())
	arrowtest.Must(t, err)
	arrowtest.Must(t, errors.Join(writer.AppendKeyValueMetadata("ARROW:schema", base64.StdEncoding.EncodeToString(frame)), writer.Write(record), writer.Close()))
	_, err = Load(t.Context(), saved(t, out.Bytes()), batch.Options{}, 0)
	arrowtest.Refused(t, err, "Parquet", "a count points outside")
}

func TestReadingFromASilentPipeEndsWithTheContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	pipe, writer := io.Pipe()
	defer writer.Close()
	go func() {
		_, _ = io.WriteString(writer, "x,label\n1,a\n")
		cancel()
	}()
	if _, err := LoadFrom(ctx, "pipe", pipe, batch.Options{}, 0); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// rewrite projects the column x onto itself and its negative.
func rewrite(ctx context.Context, content []byte, format Format) ([]byte, error) {
	r, err := OpenReader(ctx, "input", bytes.NewReader(content), Options{Options: batch.Options{MaxBytes: 1 << 22}})
	if err != nil {
		return nil, err
	}
	defer r.Close()
	source, err := r.UnlabelledRows([]string{"x"})
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	results, err := source.NewResults(&out, format, 2, false, csvfile.Style{})
	for err == nil {
		b, rows, fault := source.Next()
		if errors.Is(fault, io.EOF) {
			err = results.Close()
			return out.Bytes(), err
		} else if fault != nil {
			return nil, fault
		}
		projection := make([]float32, 2*rows.Len)
		for i, x := range rows.Float64 {
			projection[2*i], projection[2*i+1] = float32(x), float32(-x)
		}
		err = results.Write(b, projection)
	}
	return nil, err
}

func TestEveryLayoutSurvivesEveryArrowOutput(t *testing.T) {
	others := arrowtest.EveryLayout(t)
	record := arrowtest.Record(append(slices.Clone(others), col(t, "x", f64, `[1, null, 3]`))...)
	input := arrowtest.Stream(t, record)
	stream, err := rewrite(t.Context(), input, ArrowStream)
	arrowtest.Must(t, err)
	_, records := arrowtest.Read(t, stream)
	file, err := rewrite(t.Context(), input, ArrowFile)
	arrowtest.Must(t, err)
	reader, err := ipc.NewMappedFileReader(file)
	arrowtest.Must(t, err)
	fromFile, err := reader.RecordBatchAt(0)
	arrowtest.Must(t, err)

	for _, got := range []arrow.RecordBatch{records[0], fromFile} {
		for i, want := range others {
			if !array.Equal(got.Column(i), want.Array) {
				t.Errorf("column %s is %v, want %v", want.Name, got.Column(i), want.Array)
			}
		}
		if projection := got.Column(len(others)).String(); projection != "[[1 -1] (null) [3 -3]]" {
			t.Errorf("the projection is %s", projection)
		}
	}
}

// Values are compared as CSV, since Parquet has fewer types.
func TestEveryOutputHoldsTheSameValues(t *testing.T) {
	columns := slices.DeleteFunc(arrowtest.EveryLayout(t), func(c arrowtest.Column) bool {
		if !arrow.IsUnion(c.Array.DataType().ID()) && c.Name != "nested dictionary" {
			return false
		}
		_, err := rewrite(t.Context(), arrowtest.Stream(t, arrowtest.Record(c, col(t, "x", f64, `[1, 2, 3]`))), Parquet)
		arrowtest.Refused(t, err, "Parquet: it cannot hold column", c.Name, "write an Arrow file")
		return true
	})
	batchOf := func(labels string) arrow.RecordBatch {
		return arrowtest.Record(append(slices.Clone(columns), col(t, "kind", category, labels), col(t, "x", f64, `[1, null, 3]`))...)
	}
	first := batchOf(`["a", "b", "a"]`)
	input := arrowtest.Streams(t, first.Schema(), []arrow.RecordBatch{first, batchOf(`["c", null, "a"]`)})
	want, err := rewrite(t.Context(), input, CSV)
	arrowtest.Must(t, err)

	for _, format := range []Format{GzippedCSV, ArrowFile, ArrowStream, Parquet} {
		output, err := rewrite(t.Context(), input, format)
		arrowtest.Must(t, err)
		r, err := OpenReader(t.Context(), "output", bytes.NewReader(output), Options{AsTyped: true, Options: batch.Options{Features: []string{"z0"}}})
		arrowtest.Must(t, err)
		var got bytes.Buffer
		w, err := newWriter(&got, CSV, r.Schema(), csvfile.Style{}, r.options.limits())
		for err == nil {
			b, fault := r.Next()
			if err = fault; err == nil {
				err = w.Write(b)
			}
		}
		if err = errors.Join(err, w.Close(), r.Close()); !errors.Is(err, io.EOF) || got.String() != string(want) {
			t.Errorf("format %d gave %v and\n%s\nwant\n%s", format, err, &got, want)
		}
	}
}

// FuzzFile holds that any file is refused in one line, or can be written again in each format.
func FuzzFile(f *testing.F) {
	files, _ := numbered(f, 12)
	for _, content := range files {
		f.Add(content, uint8(ArrowFile))
	}
	for i, other := range arrowtest.EveryLayout(f) {
		f.Add(arrowtest.Stream(f, arrowtest.Record(other, col(f, "x", f64, `[1, null, 3]`))), uint8(i))
	}
	f.Add(asParquet(f, arrowtest.Record(col(f, "x", f64, `[1, null]`), col(f, "v", arrow.ListOf(text), `[["a"], null]`)), 1), uint8(CSV))
	f.Fuzz(func(t *testing.T, content []byte, format uint8) {
		if _, err := rewrite(t.Context(), content, Format(format)%(Parquet+1)); err != nil && strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Fatalf("the refusal is %q", err)
		}
	})
}
