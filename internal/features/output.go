package features

import (
	"encoding/json"
	"math"
	"slices"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/bitutil"

	"github.com/klproj/klproj/internal/arrowipc"
)

// Output lays out what is published for one binding: the columns that are not features, and then
// the projection.
type Output struct {
	Schema *arrowipc.Schema
	Dims   int

	kept     []int
	flat     bool
	added    []arrowipc.Column
	columns  []*arrowipc.Column
	validity []byte
	values   []float32
}

// NewOutput lays out a projection as one list column or, if flat, as z0, z1 and so on. An input
// column with one of those names gets the suffix _input.
func NewOutput(b *Binding, dims int, flat bool) (*Output, error) {
	added := []arrow.Field{{Name: "projection", Type: arrow.FixedSizeListOf(int32(dims), arrow.PrimitiveTypes.Float32), Nullable: true}}
	if flat {
		added = make([]arrow.Field, dims)
		for i := range added {
			added[i] = arrow.Field{Name: "z" + strconv.Itoa(i), Type: arrow.PrimitiveTypes.Float32, Nullable: true}
		}
	}
	reserved, unchanged := map[string]bool{}, map[string]bool{}
	for _, f := range added {
		reserved[f.Name] = true
	}
	fields := make([]arrow.Field, len(b.Kept), len(b.Kept)+len(added))
	for i, column := range b.Kept {
		fields[i] = b.Schema.Fields[column].Field
		unchanged[fields[i].Name] = !reserved[fields[i].Name]
	}
	for i := range fields {
		for f := &fields[i]; reserved[f.Name]; {
			for f.Name += "_input"; unchanged[f.Name]; {
				f.Name += "_input"
			}
		}
	}
	metadata := outputMetadata(b.Schema.Arrow.Metadata(), unchanged)
	schema, err := arrowipc.NewSchema(arrow.NewSchema(append(fields, added...), &metadata))
	if err != nil {
		return nil, err
	}
	o := &Output{Schema: schema, Dims: dims, kept: b.Kept, flat: flat}
	for _, f := range schema.Fields[len(b.Kept):] {
		o.added = append(o.added, arrowipc.Empty(f))
	}
	return o, nil
}

// Columns returns the output for a whole batch, given its projection row by row. A row that
// starts with NaN is null. The columns last until the next call.
func (o *Output) Columns(batch arrowipc.Batch, projection []float32) []*arrowipc.Column {
	o.columns = o.columns[:0]
	for _, column := range o.kept {
		o.columns = append(o.columns, &batch.Columns[column])
	}
	return o.appendProjection(o.columns, projection)
}

// Projection returns only the columns that hold the projection.
func (o *Output) Projection(projection []float32) []*arrowipc.Column {
	return o.appendProjection(o.columns[:0], projection)
}

func (o *Output) appendProjection(columns []*arrowipc.Column, projection []float32) []*arrowipc.Column {
	rows := len(projection) / o.Dims
	nulls, validity := o.findNulls(projection, rows)
	if o.flat {
		o.values = Reuse(o.values, len(projection))
	}
	for j := range o.added {
		c := &o.added[j]
		c.Len, c.Nulls, c.Validity = rows, nulls, validity
		if o.flat {
			values := o.values[j*rows:][:rows]
			for i := range values {
				values[i] = projection[i*o.Dims+j]
			}
			c.Data = arrow.GetBytes(values)
		} else {
			c.Children[0].Len, c.Children[0].Data = len(projection), arrow.GetBytes(projection)
		}
		columns = append(columns, c)
	}
	o.columns = columns
	return columns
}

func (o *Output) findNulls(projection []float32, rows int) (nulls int, validity []byte) {
	for row := range rows {
		if !math.IsNaN(float64(projection[row*o.Dims])) {
			continue
		}
		if nulls++; nulls == 1 {
			o.validity = Reuse(o.validity, (rows+7)/8)
			validity = o.validity
			clear(validity)
			bitutil.SetBitsTo(validity, 0, int64(rows), true)
		}
		bitutil.ClearBit(validity, row)
	}
	return nulls, validity
}

// outputMetadata keeps a schema's metadata, except where it describes the columns that are gone.
func outputMetadata(input arrow.Metadata, kept map[string]bool) arrow.Metadata {
	var keys, values []string
	for i, key := range input.Keys() {
		value := input.Values()[i]
		switch key {
		case "org.apache.spark.sql.parquet.row.metadata", "ARROW:schema": // readers would believe these over the schema
			continue
		case "pandas":
			value = prunePandas(value, kept)
		}
		keys, values = append(keys, key), append(values, value)
	}
	return arrow.NewMetadata(keys, values)
}

// prunePandas drops the notes on feature columns, which can be larger than a projected batch.
func prunePandas(text string, kept map[string]bool) string {
	var pandas map[string]json.RawMessage
	var columns, indexes []any
	if json.Unmarshal([]byte(text), &pandas) != nil || json.Unmarshal(pandas["columns"], &columns) != nil ||
		json.Unmarshal(pandas["index_columns"], &indexes) != nil {
		return text
	}
	gone := func(entry any) bool {
		if notes, ok := entry.(map[string]any); ok {
			entry = notes["field_name"]
		}
		name, named := entry.(string)
		return named && !kept[name]
	}
	// What was just parsed can be written again.
	pandas["columns"], _ = json.Marshal(slices.DeleteFunc(columns, gone))
	pandas["index_columns"], _ = json.Marshal(slices.DeleteFunc(indexes, gone))
	pruned, _ := json.Marshal(pandas)
	return string(pruned)
}
