package arrowipc

import (
	"math"
	"math/big"
	"slices"
	"sort"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
)

// A view holds a short value in place, and for a longer one a prefix, a buffer and an offset.
const viewSize, viewInline = 16, 12

// Batch is the rows Offset to Offset+Len of some columns.
type Batch struct {
	Columns     []Column
	Offset, Len int
}

// Slice returns n of the batch's rows, without copying.
func (b Batch) Slice(from, n int) Batch {
	return Batch{Columns: b.Columns, Offset: b.Offset + from, Len: n}
}

// Size is about how many bytes of memory the batch's rows take.
func (b Batch) Size() (size int64) {
	for i := range b.Columns {
		if c := &b.Columns[i]; c.Len > 0 {
			size += int64(float64(c.size()) * float64(b.Len) / float64(c.Len))
		}
	}
	return size
}

func (c *Column) size() int {
	size := len(c.Validity) + len(c.Data) + len(c.Extra)
	for _, buffer := range c.Variadic {
		size += len(buffer)
	}
	for i := range c.Children {
		size += c.Children[i].size()
	}
	return size
}

// Column is an Arrow array. The field's layout says which of the buffers it uses.
type Column struct {
	Field      *Field
	Len, Nulls int
	Data       []byte
	Validity   []byte // nil if Nulls is 0
	Extra      []byte
	Variadic   [][]byte
	Children   []Column
	Dictionary *Dictionary
}

// IsNull says whether a row is null. For an encoded column, see [Column.Plain].
func (c *Column) IsNull(row int) bool {
	return c.Nulls > 0 && (c.Nulls == c.Len || !bit(c.Validity, row))
}

// Plain looks through dictionary and run-end encoding to the place that holds a row's value.
func (c *Column) Plain(row int) (*Column, int) {
	switch {
	case c.Dictionary != nil && !c.IsNull(row):
		return c.Dictionary.Values.Plain(c.Index(row))
	case c.Field.layout == layoutRuns:
		return c.Children[1].Plain(c.run(row))
	}
	return c, row
}

// Index returns a dictionary index. That of a null row may be anything.
func (c *Column) Index(row int) int { return int(unsignedAt(c.Data, c.Field.Width, row)) }

func (c *Column) run(row int) int {
	ends := &c.Children[0]
	return sort.Search(ends.Len, func(i int) bool { return ends.Int(i) > int64(row) })
}

// Int returns a row of a column of signed integers.
func (c *Column) Int(row int) int64 { return signedAt(c.Data, c.Field.Width, row) }

// Uint returns a row of a column of unsigned integers, or the bits of any value up to 8 bytes.
func (c *Column) Uint(row int) uint64 { return unsignedAt(c.Data, c.Field.Width, row) }

// Bool returns a row of a boolean column.
func (c *Column) Bool(row int) bool { return bit(c.Data, row) }

// Bytes returns a row of a string or binary column. The row must not be null.
func (c *Column) Bytes(row int) []byte {
	width := c.Field.Width
	switch c.Field.layout {
	case layoutBytes:
		return c.Extra[signedAt(c.Data, width, row):signedAt(c.Data, width, row+1)]
	case layoutViews:
		view := c.Data[row*viewSize:][:viewSize]
		size := le.Uint32(view)
		if size <= viewInline {
			return view[4 : 4+size]
		}
		return c.Variadic[le.Uint32(view[8:])][le.Uint32(view[12:]):][:size]
	default:
		return c.Data[row*width:][:width]
	}
}

// List says where a row of a list column lies in the column's child.
func (c *Column) List(row int) (start, n int) {
	width := c.Field.Width
	switch c.Field.layout {
	case layoutFixedList:
		return row * width, width
	case layoutListView:
		return int(signedAt(c.Data, width, row)), int(signedAt(c.Extra, width, row))
	default:
		start = int(signedAt(c.Data, width, row))
		return start, int(signedAt(c.Data, width, row+1)) - start
	}
}

// Number returns a row of any numeric column, however it is encoded. A null is NaN.
func (c *Column) Number(row int) float64 {
	c, row = c.Plain(row)
	kind := c.Field.Kind
	switch {
	case c.IsNull(row):
		return math.NaN()
	case kind == arrow.FLOAT64:
		return math.Float64frombits(c.Uint(row))
	case kind == arrow.FLOAT32:
		return float64(math.Float32frombits(uint32(c.Uint(row))))
	case kind == arrow.FLOAT16:
		return halfFloat(uint16(c.Uint(row)))
	case kind == arrow.BOOL && c.Bool(row):
		return 1
	case kind == arrow.BOOL:
		return 0
	case arrow.IsUnsignedInteger(kind):
		return float64(c.Uint(row))
	case arrow.IsDecimal(kind):
		return c.decimalFloat(row)
	}
	return float64(c.Int(row))
}

// FormatWhole appends a row as text, if the column holds integers or booleans.
func (c *Column) FormatWhole(dst []byte, row int) (text []byte, whole bool) {
	switch kind := c.Field.Kind; {
	case kind == arrow.BOOL:
		return strconv.AppendBool(dst, c.Bool(row)), true
	case arrow.IsSignedInteger(kind):
		return strconv.AppendInt(dst, c.Int(row), 10), true
	case arrow.IsUnsignedInteger(kind):
		return strconv.AppendUint(dst, c.Uint(row), 10), true
	}
	return dst, false
}

func halfFloat(bits uint16) float64 {
	exponent, fraction := int(bits>>10&0x1F), float64(bits&0x3FF)
	sign := 1 - 2*float64(bits>>15)
	switch {
	case exponent == 0:
		return sign * fraction / (1 << 24)
	case exponent < 0x1F:
		return sign * (1024 + fraction) * float64(int(1)<<exponent) / (1 << 25)
	case fraction == 0:
		return math.Inf(int(sign))
	}
	return math.NaN()
}

// decimalFloat rounds once, so that a decimal gives the same float as its digits in a CSV file.
func (c *Column) decimalFloat(row int) float64 {
	value := c.Bytes(row)
	low := signedAt(value, min(len(value), 8), 0)
	small := low > -1<<53 && low < 1<<53
	for word := 1; word < len(value)/8; word++ {
		small = small && signedAt(value, 8, word) == low>>63
	}
	if scale := c.Field.scale; small && scale >= 0 && scale <= 22 { // both numbers are exact
		return float64(low) / math.Pow10(scale)
	}
	digits, scale := c.Decimal(row)
	number, _ := strconv.ParseFloat(digits+"e"+strconv.Itoa(-scale), 64) // too large is ±Inf
	return number
}

// Decimal returns a row of a decimal column as an integer, and how many of its digits are decimals.
func (c *Column) Decimal(row int) (digits string, scale int) {
	value := slices.Clone(c.Bytes(row))
	slices.Reverse(value)
	whole := new(big.Int).SetBytes(value)
	if value[0] >= 0x80 {
		whole.Sub(whole, new(big.Int).Lsh(big.NewInt(1), uint(8*len(value))))
	}
	return whole.String(), c.Field.scale
}

// Member returns the place that holds the value of a row of a union.
func (c *Column) Member(row int) (*Column, int) {
	member := &c.Children[c.member(row)]
	if c.Field.layout == layoutDenseUnion {
		return member, int(unsignedAt(c.Extra, 4, row))
	}
	return member, row
}

func bit(bitmap []byte, i int) bool { return bitmap[i>>3]>>(i&7)&1 != 0 }

func unsignedAt(data []byte, width, i int) uint64 {
	switch width {
	case 4:
		return uint64(le.Uint32(data[4*i:]))
	case 8:
		return le.Uint64(data[8*i:])
	case 2:
		return uint64(le.Uint16(data[2*i:]))
	}
	return uint64(data[i])
}

func signedAt(data []byte, width, i int) int64 {
	switch width {
	case 4:
		return int64(int32(le.Uint32(data[4*i:])))
	case 8:
		return int64(le.Uint64(data[8*i:]))
	case 2:
		return int64(int16(le.Uint16(data[2*i:])))
	}
	return int64(int8(data[i]))
}
