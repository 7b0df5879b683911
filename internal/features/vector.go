package features

import (
	"fmt"
	"math"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
)

// The members of Spark's vector struct. A sparse row has a type of 0, and a dense one has only
// its type and values.
const sparkType, sparkSize, sparkIndices, sparkValues = 0, 1, 2, 3

func isSparkVector(f *arrowipc.Field) bool {
	if f.Kind != arrow.STRUCT || len(f.Children) != 4 {
		return false
	}
	kind, size, indices, values := f.Children[sparkType], f.Children[sparkSize], f.Children[sparkIndices], f.Children[sparkValues]
	// A writer that infers types gives the null type to members that only dense rows left empty.
	return kind.Name == "type" && kind.IsNumber() && size.Name == "size" && givesNumber(size) &&
		indices.Name == "indices" && (isNumberList(indices) || indices.Kind == arrow.NULL) &&
		values.Name == "values" && isNumberList(values)
}

func isNumberList(f *arrowipc.Field) bool { return f.IsList() && f.Children[0].IsNumber() }

// isVector says whether each row of a column holds several features.
func isVector(f *arrowipc.Field) bool { return isNumberList(f) || isSparkVector(f) }

// isRecord says whether a column is a struct whose members go by their own names.
func isRecord(f *arrowipc.Field) bool {
	return f.Kind == arrow.STRUCT && len(f.Children) > 0 && !isSparkVector(f)
}

// givesNumber says whether a column can serve as a feature that was asked for by name. The null
// type can, since that is what a writer infers for a column with no values.
func givesNumber(f *arrowipc.Field) bool { return f.Plain().IsNumber() || f.Plain().Kind == arrow.NULL }

func (s source) in(b arrowipc.Batch) *arrowipc.Column {
	if s.member >= 0 {
		return &b.Columns[s.column].Children[s.member]
	}
	return &b.Columns[s.column]
}

// vectorWidth is the width of the first row that has one, or 0.
func vectorWidth(s source, batches []arrowipc.Batch) int {
	if s.field.Kind == arrow.FIXED_SIZE_LIST {
		return s.field.Width
	}
	for _, b := range batches {
		for row := b.Offset; row < b.Offset+b.Len; row++ {
			if b.Columns[s.column].IsNull(row) {
				continue
			}
			if v := vectorAt(s.in(b), row); v.width > 0 {
				return v.width
			}
		}
	}
	return 0
}

// vector is one row of a vector column.
type vector struct {
	values   *arrowipc.Column // nil if the row is null
	start, n int
	width    int
	sparse   bool
}

func vectorAt(c *arrowipc.Column, row int) vector {
	if c.IsNull(row) {
		return vector{}
	}
	if c.Field.IsList() {
		start, n := c.List(row)
		return vector{values: &c.Children[0], start: start, n: n, width: n}
	}
	v := vectorAt(&c.Children[sparkValues], row)
	if v.values != nil && c.Children[sparkType].Number(row) == 0 {
		v.sparse, v.width = true, 0
		if size := c.Children[sparkSize].Number(row); size > 0 {
			v.width = int(min(size, math.MaxInt32))
		}
	}
	return v
}

// readVector fills dst, which is as long as the vector should be.
func readVector[T float](dst []T, c *arrowipc.Column, row int) error {
	v := vectorAt(c, row)
	switch {
	case v.values == nil:
		fillNaN(dst, 1, len(dst))
		return nil
	case v.width != len(dst):
		return fmt.Errorf("has %d values where %d are expected; send lists of one width", v.width, len(dst))
	case !v.sparse:
		readNumbers(dst, 1, v.values, v.start, v.n)
		return nil
	}
	indices := vectorAt(&c.Children[sparkIndices], row)
	if indices.n != v.n || v.n > len(dst) {
		return fmt.Errorf("is a sparse vector of size %d with %d indices and %d values", len(dst), indices.n, v.n)
	}
	clear(dst)
	for i := range v.n {
		index := indices.values.Number(indices.start + i)
		if inside := index >= 0 && index < float64(len(dst)); !inside {
			return fmt.Errorf("is a sparse vector of size %d with the index %v", len(dst), index)
		}
		dst[int(index)] = T(v.values.Number(v.start + i))
	}
	return nil
}
