package arrowipc

import (
	"fmt"
	"math"
	"slices"
)

// Empty returns a column with no rows, which rows can be appended to.
func Empty(f *Field) Column {
	c := Column{Field: f, Children: make([]Column, len(f.Children))}
	for i, child := range f.Children {
		c.Children[i] = Empty(child)
	}
	if f.layout == layoutBytes || f.layout == layoutList {
		c.Data = make([]byte, f.Width)
	}
	if f.Values != nil {
		c.Dictionary = &Dictionary{Values: Empty(f.Values)}
	}
	return c
}

// WithValues returns n rows of a fixed-width column, given a copy of their values.
func (c *Column) WithValues(start, n int, values []byte) Column {
	rows := Column{Field: c.Field, Len: n, Data: values}
	for i := 0; i < n && c.Nulls > 0; i++ {
		rows.setValid(i, !c.IsNull(start+i))
	}
	return rows
}

// AppendUint adds a row to a column of 8-byte values, given the value's bits.
func (c *Column) AppendUint(bits uint64) {
	c.Data = le.AppendUint64(c.Data, bits)
	c.endRow(true)
}

// AppendBool adds a row to a boolean column.
func (c *Column) AppendBool(value bool) {
	c.Data = appendBit(c.Data, c.Len, value)
	c.endRow(true)
}

// AppendBytes adds a row to a string column.
func (c *Column) AppendBytes(value []byte) error {
	defer c.endRow(true)
	return c.appendBytes(value)
}

// AppendNull adds a null to a column of the null type, or one that another method here adds to.
func (c *Column) AppendNull() error {
	if c.Field.layout == layoutNull {
		c.Len, c.Nulls = c.Len+1, c.Nulls+1
		return nil
	}
	defer c.endRow(false)
	switch c.Field.layout {
	case layoutBits:
		c.Data = appendBit(c.Data, c.Len, false)
	case layoutFixed:
		c.Data = le.AppendUint64(c.Data, 0)
	default:
		return c.appendBytes(nil)
	}
	return nil
}

func (c *Column) endRow(valid bool) {
	if !valid || c.Nulls > 0 {
		c.setValid(c.Len, valid)
	}
	c.Len++
}

// setValid notes whether a new last row is valid. The bitmap starts with the first null.
func (c *Column) setValid(row int, valid bool) {
	if !valid {
		if c.Nulls++; c.Nulls == 1 {
			c.Validity = slices.Repeat([]byte{0xFF}, (row+7)/8)
		}
	}
	if c.Nulls > 0 {
		c.Validity = appendBit(c.Validity, row, valid)
	}
}

func appendBit(bitmap []byte, i int, set bool) []byte {
	if i>>3 == len(bitmap) {
		bitmap = append(bitmap, 0)
	}
	if bitmap[i>>3] &^= 1 << (i & 7); set {
		bitmap[i>>3] |= 1 << (i & 7)
	}
	return bitmap
}

func (c *Column) appendBytes(value []byte) error {
	if c.Field.layout == layoutBytes {
		c.Extra = append(c.Extra, value...)
		return appendInt(&c.Data, c.Field.Width, len(c.Extra))
	}
	var view [viewSize]byte
	le.PutUint32(view[:], uint32(len(value)))
	if copy(view[4:], value); len(value) > viewInline {
		if len(c.Variadic) == 0 {
			c.Variadic = [][]byte{nil}
		}
		if len(c.Variadic[0])+len(value) > math.MaxInt32 {
			return errOverflow
		}
		le.PutUint64(view[8:], uint64(len(c.Variadic[0]))<<32)
		c.Variadic[0] = append(c.Variadic[0], value...)
	}
	c.Data = append(c.Data, view[:]...)
	return nil
}

var errOverflow = fmt.Errorf("%w: its rows do not fit one batch of their type", ErrTooLarge)

// appendInt appends a signed integer that is not negative.
func appendInt(data *[]byte, width, value int) error {
	if uint64(value)>>(8*width-1) != 0 {
		return errOverflow
	}
	*data = le.AppendUint64(*data, uint64(value))[:len(*data)+width]
	return nil
}
