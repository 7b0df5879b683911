package arrowipc

import (
	"errors"
	"fmt"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/bitutil"
)

// check makes sure that every row of a column can be read, given children that were checked. It
// trims each buffer to what the rows use.
func (c *Column) check() error {
	f := c.Field
	if f.layout == layoutNull {
		c.Nulls = c.Len
		return nil
	}
	if err := c.checkNulls(); err != nil {
		return err
	}
	switch f.layout {
	case layoutFixed:
		if err := trim(&c.Data, c.Len, f.Width); err != nil || f.Values == nil {
			return err
		}
		return c.checkIndices()
	case layoutBits:
		return trim(&c.Data, (c.Len+7)/8, 1)
	case layoutBytes:
		end, err := c.checkOffsets(len(c.Extra))
		c.Extra = c.Extra[:end]
		return err
	case layoutViews:
		return c.checkViews()
	case layoutList:
		_, err := c.checkOffsets(c.Children[0].Len)
		if err == nil && f.Kind == arrow.MAP && (c.Children[0].Nulls > 0 || c.Children[0].Children[0].Nulls > 0) {
			return errors.New("a map has a null key")
		}
		return err
	case layoutListView:
		return c.checkListViews()
	case layoutFixedList:
		return c.checkChildren(f.Width)
	case layoutSparseUnion, layoutDenseUnion:
		return c.checkUnion()
	case layoutRuns:
		return c.checkRuns()
	default:
		return c.checkChildren(1)
	}
}

func trim(buffer *[]byte, count, width int) error {
	if size := int64(count) * int64(width); size > int64(len(*buffer)) {
		return fmt.Errorf("a buffer has %d bytes where its rows need %d", len(*buffer), size)
	}
	*buffer = (*buffer)[:count*width]
	return nil
}

func (c *Column) checkNulls() error {
	if c.Nulls == 0 {
		c.Validity = nil
		return nil
	}
	if err := trim(&c.Validity, (c.Len+7)/8, 1); err != nil {
		return err
	}
	if nulls := c.Len - bitutil.CountSetBits(c.Validity, 0, c.Len); nulls != c.Nulls {
		return fmt.Errorf("it claims %d nulls and has %d", c.Nulls, nulls)
	}
	return nil
}

func (c *Column) checkIndices() error {
	size := uint64(c.Dictionary.Values.Len)
	if c.Field.signedIndex {
		size = min(size, 1<<(8*c.Field.Width-1)) // a negative index looks like a large one
	}
	for row := range c.Len {
		if index := c.Uint(row); index >= size && !c.IsNull(row) {
			return fmt.Errorf("row %d has the index %d, outside its dictionary of %d values", row, c.Int(row), c.Dictionary.Values.Len)
		}
	}
	return nil
}

var noOffsets [8]byte

// checkOffsets returns the last offset, having checked that they rise from 0 to at most limit.
func (c *Column) checkOffsets(limit int) (int, error) {
	width := c.Field.Width
	if c.Len == 0 { // some writers leave out the single offset of an empty column
		c.Data = noOffsets[:width:width]
		return 0, nil
	}
	if err := trim(&c.Data, c.Len+1, width); err != nil {
		return 0, err
	}
	var last int64
	data := c.Data
	// The usual width has a loop of its own, which leaves any fault for the next.
	for ; width == 4 && len(data) >= 4 && int64(int32(le.Uint32(data))) >= last && int(le.Uint32(data)) <= limit; data = data[4:] {
		last = int64(le.Uint32(data))
	}
	for ; len(data) > 0; data = data[width:] {
		offset := signedAt(data, width, 0)
		if offset < last || offset > int64(limit) {
			return 0, fmt.Errorf("offset %d is %d, outside %d to %d", c.Len+1-len(data)/width, offset, last, limit)
		}
		last = offset
	}
	return int(last), nil
}

func (c *Column) checkViews() error {
	if err := trim(&c.Data, c.Len, viewSize); err != nil {
		return err
	}
	for row := range c.Len {
		view := c.Data[row*viewSize:][:viewSize]
		size, buffer, offset := int64(le.Uint32(view)), int64(le.Uint32(view[8:])), int64(le.Uint32(view[12:]))
		if size > viewInline && !c.IsNull(row) &&
			(buffer >= int64(len(c.Variadic)) || offset+size > int64(len(c.Variadic[buffer]))) {
			return fmt.Errorf("row %d points outside its buffers", row)
		}
	}
	return nil
}

func (c *Column) checkListViews() error {
	if err := trim(&c.Data, c.Len, c.Field.Width); err != nil {
		return err
	}
	if err := trim(&c.Extra, c.Len, c.Field.Width); err != nil {
		return err
	}
	for row := range c.Len {
		if start, n := c.List(row); start < 0 || n < 0 || n > c.Children[0].Len-start {
			return fmt.Errorf("row %d points outside its values", row)
		}
	}
	return nil
}

func (c *Column) checkChildren(perRow int) error {
	for i := range c.Children {
		if need := int64(c.Len) * int64(perRow); int64(c.Children[i].Len) < need {
			return fmt.Errorf("it has %d values where its rows need %d", c.Children[i].Len, need)
		}
	}
	return nil
}

// member says which child of a union holds a row, or -1 for a type code that it does not have.
func (c *Column) member(row int) int {
	if union, ok := c.Field.Storage.(arrow.UnionType); ok && int(c.Data[row]) < len(union.ChildIDs()) {
		return union.ChildIDs()[c.Data[row]]
	}
	return -1
}

func (c *Column) checkUnion() error {
	if err := trim(&c.Data, c.Len, 1); err != nil {
		return err
	}
	dense := c.Field.layout == layoutDenseUnion
	if !dense {
		if err := c.checkChildren(1); err != nil {
			return err
		}
	} else if err := trim(&c.Extra, c.Len, 4); err != nil {
		return err
	}
	for row := range c.Len {
		member := c.member(row)
		if member < 0 || member >= len(c.Children) || dense && unsignedAt(c.Extra, 4, row) >= uint64(c.Children[member].Len) {
			return fmt.Errorf("row %d points outside its union", row)
		}
	}
	return nil
}

func (c *Column) checkRuns() error {
	ends, values := &c.Children[0], &c.Children[1]
	if ends.Nulls > 0 || values.Len < ends.Len || !arrow.IsSignedInteger(ends.Field.Kind) {
		return errors.New("its runs and their values do not match")
	}
	var last int64
	for i := range ends.Len {
		if ends.Int(i) <= last {
			return errors.New("its run ends do not rise")
		}
		last = ends.Int(i)
	}
	if last < int64(c.Len) {
		return fmt.Errorf("its runs cover %d of its %d rows", last, c.Len)
	}
	return nil
}
