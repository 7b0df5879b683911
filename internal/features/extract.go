package features

import (
	"fmt"
	"slices"
	"unsafe"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/kernel"
)

type float interface{ float32 | float64 }

// Rows holds features row by row, in one of two precisions. A null is NaN.
type Rows struct {
	Len     int
	Float32 []float32
	Float64 []float64
	// Row i has the label Labels[Class[i]], or none if Class[i] is negative.
	Class  []int32
	Labels []string
}

// Extractor makes rows from batches. It reuses its memory, so rows last until the next call. They
// may lie in the batches' own memory, and must not be written to.
type Extractor struct {
	Limits arrowipc.Limits

	narrow  matrix[float32]
	wide    matrix[float64]
	classes classifier
}

// RowError is a fault in one row, counted from 0 over the batches given.
type RowError struct {
	Row   int64
	cause string
}

func (e *RowError) Error() string { return fmt.Sprintf("row %d: %s", e.Row+1, e.cause) }

// Rows extracts the features and classes of batches that have the binding's schema.
func (e *Extractor) Rows(b *Binding, batches []arrowipc.Batch) (Rows, error) {
	var rows Rows
	for i := range batches {
		rows.Len += batches[i].Len
	}
	rowSize := 8 * int64(b.width)
	if b.narrow {
		rowSize /= 2
	}
	err := e.Limits.Fit(int64(rows.Len) * rowSize)
	if err != nil {
		return Rows{}, err
	}
	if b.narrow {
		rows.Float32, err = e.narrow.fill(b, batches, rows.Len)
	} else {
		rows.Float64, err = e.wide.fill(b, batches, rows.Len)
	}
	if err != nil {
		return Rows{}, err
	}
	rows.Class, rows.Labels, err = e.classes.classify(b.Label, batches, rows.Len, e.Limits)
	return rows, err
}

// matrix is the memory for rows of one precision.
type matrix[T float] struct {
	values []T
	vector []T
	run    [][]byte // columns waiting to be transposed together
}

func (m *matrix[T]) fill(b *Binding, batches []arrowipc.Batch, rows int) ([]T, error) {
	if len(batches) == 1 && len(b.scalars) == 0 && len(b.vectors) == 1 && rows > 0 {
		if values := inPlace[T](&b.vectors[0], batches[0]); values != nil {
			return values, nil
		}
	}
	m.values = Reuse(m.values, rows*b.width)
	done := 0
	for _, batch := range batches {
		if batch.Len == 0 {
			continue
		}
		dst := m.values[done*b.width : (done+batch.Len)*b.width]
		m.fillScalars(dst, b, batch)
		for i := range b.vectors {
			if row, err := m.fillVector(dst, b.width, &b.vectors[i], batch); err != nil {
				return nil, &RowError{int64(done + row), fmt.Sprintf("the list %.60q %v", b.vectors[i].name, err)}
			}
		}
		done += batch.Len
	}
	return m.values, nil
}

// fillScalars transposes each run of neighbouring features that are already of type T at once,
// and converts the others one by one.
func (m *matrix[T]) fillScalars(dst []T, b *Binding, batch arrowipc.Batch) {
	kind, size := kindOf[T](), int(unsafe.Sizeof(T(0)))
	run, first := m.run[:0], 0
	for i := range b.scalars {
		s := &b.scalars[i]
		c, whole := s.in(batch), &batch.Columns[s.column]
		if c.Field.Kind != kind || c.Nulls > 0 || whole.Nulls > 0 {
			readNumbers(dst[s.feature:], b.width, c, batch.Offset, batch.Len)
			if s.member >= 0 {
				blankNulls(dst[s.feature:], b.width, whole, batch.Offset, batch.Len)
			}
			continue
		}
		if s.feature != first+len(run) {
			kernel.Transpose(dst[first:], b.width, run, batch.Len)
			run, first = run[:0], s.feature
		}
		run = append(run, c.Data[batch.Offset*size:])
	}
	kernel.Transpose(dst[first:], b.width, run, batch.Len)
	m.run = run
}

// fillVector returns the row at fault with its error.
func (m *matrix[T]) fillVector(dst []T, stride int, v *boundVector, batch arrowipc.Batch) (int, error) {
	c, width := v.in(batch), len(v.features)
	if start, packed := packedAt(v, batch); packed && width == stride {
		readNumbers(dst, 1, &c.Children[0], start, len(dst))
		return 0, nil
	}
	m.vector = Reuse(m.vector, width)
	for i := range batch.Len {
		into := m.vector
		if v.inOrder {
			into = dst[i*stride+v.features[0]:][:width]
		}
		if batch.Columns[v.column].IsNull(batch.Offset + i) {
			fillNaN(into, 1, width)
		} else if err := readVector(into, c, batch.Offset+i); err != nil {
			return i, err
		}
		if !v.inOrder {
			for element, feature := range v.features {
				dst[i*stride+feature] = into[element]
			}
		}
	}
	return 0, nil
}

// packedAt says whether a list's rows lie end to end as the features want them, and from where.
func packedAt(v *boundVector, batch arrowipc.Batch) (start int, packed bool) {
	c, width := v.in(batch), len(v.features)
	if !v.inOrder || !c.Field.IsList() || c.Nulls > 0 || batch.Columns[v.column].Nulls > 0 {
		return 0, false
	}
	start, _ = c.List(batch.Offset)
	if c.Field.Kind == arrow.FIXED_SIZE_LIST {
		return start, true
	}
	for i := range batch.Len {
		if at, n := c.List(batch.Offset + i); n != width || at != start+i*width {
			return 0, false
		}
	}
	return start, true
}

// inPlace returns a list's own memory, if that is the rows and is aligned for T.
func inPlace[T float](v *boundVector, batch arrowipc.Batch) []T {
	c := v.in(batch)
	if !c.Field.IsList() || c.Children[0].Field.Kind != kindOf[T]() || c.Children[0].Nulls > 0 {
		return nil
	}
	start, packed := packedAt(v, batch)
	if !packed {
		return nil
	}
	size, n := unsafe.Sizeof(T(0)), batch.Len*len(v.features)
	first := unsafe.Pointer(&c.Children[0].Data[start*int(size):][:n*int(size)][0])
	if uintptr(first)%size != 0 {
		return nil
	}
	return unsafe.Slice((*T)(first), n)
}

// Reuse returns n elements, in the memory of s unless that is too small or far too large: one
// huge message must not hold its memory for ever.
func Reuse[T any](s []T, n int) []T {
	if cap(s) > 1<<20 && cap(s) > 16*n {
		s = nil
	}
	return slices.Grow(s[:0], max(n, 1))[:n]
}
