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

// ProjectionName is the name of the column that holds a projection as a list.
const ProjectionName = "projection"

// FlatNames returns the names of the columns that hold a projection one number each.
func FlatNames(dims int) []string {
	names := make([]string, dims)
	for i := range names {
		names[i] = "z" + strconv.Itoa(i)
	}
	return names
}

// AddNames returns the names and then the added ones. Readers look for those by name, so it is an
// earlier name that gives way in a clash: it gets the suffix _input.
func AddNames(names, added []string) []string {
	all := slices.Concat(names, added)
	taken, reserved := map[string]bool{}, map[string]bool{}
	for i, name := range all {
		taken[name], reserved[name] = true, i >= len(names)
	}
	for i, name := range names {
		for reserved[name] && taken[all[i]] {
			all[i] += "_input"
		}
	}
	return all
}

// NewOutput lays out a projection as one list column or, if flat, as a column for each number.
func NewOutput(b *Binding, dims int, flat bool) (*Output, error) {
	added, addedType := FlatNames(dims), arrow.PrimitiveTypes.Float32
	if !flat {
		added, addedType = []string{ProjectionName}, arrow.FixedSizeListOf(int32(dims), addedType)
	}
	var names []string
	for _, column := range b.Kept {
		names = append(names, b.Schema.Fields[column].Name)
	}
	var fields []arrow.Field
	unchanged := map[string]bool{}
	for i, name := range AddNames(names, added) {
		field := arrow.Field{Type: addedType, Nullable: true}
		if i < len(b.Kept) {
			field = b.Schema.Fields[b.Kept[i]].Field
			unchanged[name] = name == field.Name
		}
		field.Name = name
		fields = append(fields, field)
	}
	metadata := outputMetadata(b.Schema.Arrow.Metadata(), unchanged)
	schema, err := arrowipc.NewSchema(arrow.NewSchema(fields, &metadata))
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
