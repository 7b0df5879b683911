//go:build interop

package formats

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/pipeline/batch"
)

// gold is Arrow's JSON form for integration tests, which lists each buffer's values.
type gold struct {
	Schema       struct{ Fields []goldField }
	Batches      []goldBatch
	Dictionaries []struct {
		ID   int
		Data goldBatch
	}
}

type goldField struct {
	Name string
	Type struct {
		Name, Precision any
		ListSize, Scale int
	}
	Dictionary *struct{ ID int }
	Children   []goldField
}

type goldBatch struct {
	Count   int
	Columns []goldColumn
}

type goldColumn struct {
	Validity     []int
	Data         []any
	Offset, Size []json.Number
	Views        []struct {
		Size, Offset int
		Inlined      *string
		Buffer       int `json:"BUFFER_INDEX"`
	}
	Buffers  []string `json:"VARIADIC_DATA_BUFFERS"`
	Children []goldColumn
}

func whole(number any) int {
	n, _ := strconv.Atoi(fmt.Sprint(number))
	return n
}

// want returns a row as nil, a float64, text (hex for bytes), or a slice of such.
func (g *gold) want(f goldField, c goldColumn, row int) any {
	if f.Type.Name == "null" || c.Validity != nil && c.Validity[row] == 0 {
		return nil
	}
	for _, dictionary := range g.Dictionaries {
		if f.Dictionary != nil && f.Dictionary.ID == dictionary.ID {
			f.Dictionary = nil
			return g.want(f, dictionary.Data.Columns[0], whole(c.Data[row]))
		}
	}
	list := func(start, n int) any {
		values := []any{}
		for i := range n {
			values = append(values, g.want(f.Children[0], c.Children[0], start+i))
		}
		return values
	}
	switch f.Type.Name {
	case "list", "largelist":
		return list(whole(c.Offset[row]), whole(c.Offset[row+1])-whole(c.Offset[row]))
	case "listview", "largelistview":
		return list(whole(c.Offset[row]), whole(c.Size[row]))
	case "fixedsizelist":
		return list(row*f.Type.ListSize, f.Type.ListSize)
	case "struct":
		var members []any
		for i, member := range f.Children {
			members = append(members, g.want(member, c.Children[i], row))
		}
		return members
	case "runendencoded":
		return g.want(f.Children[1], c.Children[1], slices.IndexFunc(c.Children[0].Data, func(end any) bool { return whole(end) > row }))
	case "binaryview", "utf8view":
		view := c.Views[row]
		if view.Inlined == nil {
			return c.Buffers[view.Buffer][2*view.Offset:][:2*view.Size]
		} else if f.Type.Name == "binaryview" {
			return *view.Inlined
		}
		return fmt.Sprintf("%X", *view.Inlined)
	case "utf8", "largeutf8":
		return fmt.Sprintf("%X", c.Data[row])
	case "floatingpoint":
		value, _ := strconv.ParseFloat(fmt.Sprint(c.Data[row]), map[any]int{"SINGLE": 32, "DOUBLE": 64}[f.Type.Precision])
		return value
	}
	return fmt.Sprint(c.Data[row])
}

// got returns a row in the same terms as want.
func got(c *arrowipc.Column, row int) any {
	c, row = c.Plain(row)
	switch f := c.Field; {
	case c.IsNull(row):
		return nil
	case f.IsList():
		values := []any{}
		start, n := c.List(row)
		for i := range n {
			values = append(values, got(&c.Children[0], start+i))
		}
		return values
	case f.Kind == arrow.STRUCT:
		var members []any
		for i := range c.Children {
			members = append(members, got(&c.Children[i], row))
		}
		return members
	case f.IsBytes():
		return strings.ToUpper(hex.EncodeToString(c.Bytes(row)))
	case f.Kind == arrow.BOOL:
		return fmt.Sprint(c.Bool(row))
	case arrow.IsFloating(f.Kind):
		return c.Number(row)
	case arrow.IsDecimal(f.Kind):
		digits, _ := c.Decimal(row)
		return digits
	case arrow.IsUnsignedInteger(f.Kind):
		return fmt.Sprint(c.Uint(row))
	}
	return fmt.Sprint(c.Int(row))
}

// rows lists every value, row by row.
func (g *gold) rows() (rows [][]any) {
	for _, b := range g.Batches {
		for row := range b.Count {
			var values []any
			for i, f := range g.Schema.Fields {
				values = append(values, g.want(f, b.Columns[i], row))
			}
			rows = append(rows, values)
		}
	}
	return rows
}

func checkBatches(t *testing.T, how string, batches []arrowipc.Batch, want [][]any) {
	t.Helper()
	for _, b := range batches {
		for row := b.Offset; row < b.Offset+b.Len; row, want = row+1, want[1:] {
			for i := range b.Columns {
				if value := got(&b.Columns[i], row); !reflect.DeepEqual(value, want[0][i]) {
					t.Fatalf("%s: column %s has %v in row %d, want %v", how, b.Columns[i].Field.Name, value, row, want[0][i])
				}
			}
		}
	}
	if len(want) > 0 {
		t.Fatalf("%s: %d rows are missing", how, len(want))
	}
}

func TestApacheGoldFilesHaveTheValuesInTheirJSON(t *testing.T) {
	folder := cmp.Or(os.Getenv("ARROW_GOLD_FILES"), "../../../shared/arrow")
	paths, _ := filepath.Glob(filepath.Join(folder, "*", "*.json.gz"))
	if t.Logf("%d tables, each as a stream and as a file", len(paths)); len(paths) == 0 {
		t.Fatalf("no gold files in %s: see this package's doc.go", folder)
	}
	for _, path := range paths {
		unzipped, err := gzip.NewReader(bytes.NewReader(readFile(t, path)))
		arrowtest.Must(t, err)
		text, g := json.NewDecoder(unzipped), new(gold)
		text.UseNumber()
		arrowtest.Must(t, text.Decode(g))
		for _, form := range []string{"stream", "arrow_file"} {
			path := strings.TrimSuffix(path, "json.gz") + form
			t.Run(strings.TrimPrefix(path, folder+"/"), func(t *testing.T) {
				checkGoldFile(t, path, g.rows())
				checkGoldFeatures(t, readFile(t, path), g)
			})
		}
	}
}

// checkGoldFile reads the data as a message and as a file, and copies it as send does.
func checkGoldFile(t *testing.T, path string, want [][]any) {
	decoder, err := arrowipc.NewDecoder(arrowipc.Limits{}, nil)
	arrowtest.Must(t, err)
	batches, err := decoder.Decode(readFile(t, path))
	arrowtest.Must(t, err)
	checkBatches(t, "as a message", batches, want)

	file, err := table.Open(t.Context(), path, table.Options{})
	arrowtest.Must(t, err)
	defer file.Close()
	gathered := arrowipc.NewGatherer(file.Schema().Fields, arrowipc.Limits{})
	for b, err := file.Next(); err == nil; b, err = file.Next() {
		arrowtest.Must(t, gathered.Add(b.Slice(0, b.Len/3)))
		arrowtest.Must(t, gathered.Add(b.Slice(b.Len/3, b.Len-b.Len/3)))
	}
	schema, err := arrowipc.EncodeSchema(file.Schema().Arrow)
	arrowtest.Must(t, err)
	batches, err = decoder.Decode(new(arrowipc.Encoder).Stream(nil, schema, gathered.Batch()))
	arrowtest.Must(t, err)
	checkBatches(t, "as a file, sent on", batches, want)
}

// checkGoldFeatures asks for each numeric column as a feature.
func checkGoldFeatures(t *testing.T, message []byte, g *gold) {
	codec, err := batch.NewCodec(batch.Options{})
	arrowtest.Must(t, err)
	arrowtest.Must(t, codec.Decode(message))
	want := g.rows()
	for i, f := range g.Schema.Fields {
		if !slices.Contains([]any{"int", "floatingpoint", "decimal", "bool"}, f.Type.Name) {
			continue
		}
		rows, err := codec.Rows([]string{f.Name})
		if slices.ContainsFunc(slices.Delete(slices.Clone(g.Schema.Fields), i, i+1), func(other goldField) bool { return other.Name == f.Name }) {
			arrowtest.Refused(t, err, "occurs twice")
			continue
		}
		arrowtest.Must(t, err)
		for _, value := range rows.Float32 {
			rows.Float64 = append(rows.Float64, float64(value))
		}
		for row := range want {
			digits := strings.NewReplacer("true", "1", "false", "0").Replace(fmt.Sprint(want[row][i]))
			if f.Type.Scale != 0 {
				digits += fmt.Sprint("e", -f.Type.Scale)
			}
			number, err := strconv.ParseFloat(digits, 64)
			if value := rows.Float64[row]; err == nil && value != number || err != nil && !math.IsNaN(value) {
				t.Fatalf("the feature %s is %v in row %d, want %v", f.Name, value, row, digits)
			}
		}
	}
}
