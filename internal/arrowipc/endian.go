package arrowipc

import (
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
)

// swapBytes makes a big-endian column little-endian, in a copy: the input is not ours to change.
func (c *Column) swapBytes() {
	f := c.Field
	switch {
	case f.Kind == arrow.FIXED_SIZE_BINARY || f.layout == layoutBits || !f.layout.hasData():
	case f.Kind == arrow.INTERVAL_DAY_TIME:
		c.Data = swapped(c.Data, 4)
	case f.Kind == arrow.INTERVAL_MONTH_DAY_NANO:
		c.Data = swapped(c.Data, 4, 4, 8)
	case f.layout == layoutViews:
		c.Data = slices.Clone(c.Data)
		for view := c.Data; len(view) >= viewSize; view = view[viewSize:] {
			if slices.Reverse(view[:4]); le.Uint32(view) > viewInline {
				slices.Reverse(view[8:12])
				slices.Reverse(view[12:16])
			}
		}
	case f.layout == layoutDenseUnion:
		c.Extra = swapped(c.Extra, 4)
	case f.layout == layoutListView:
		c.Data, c.Extra = swapped(c.Data, f.Width), swapped(c.Extra, f.Width)
	case f.Width > 1:
		c.Data = swapped(c.Data, f.Width)
	}
}

// swapped reverses each number in data, whose sizes repeat as given.
func swapped(data []byte, sizes ...int) []byte {
	data = slices.Clone(data)
	for i, rest := 0, data; len(rest) >= sizes[i]; i = (i + 1) % len(sizes) {
		slices.Reverse(rest[:sizes[i]])
		rest = rest[sizes[i]:]
	}
	return data
}
