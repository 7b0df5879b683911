package csvfile

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/klproj/klproj/internal/arrowipc"
)

// appendNumber writes the fewest digits that read back as the same value.
func appendNumber(dst []byte, c *arrowipc.Column, row int) []byte {
	if text, whole := c.FormatWhole(dst, row); whole {
		return text
	}
	if arrow.IsDecimal(c.Field.Kind) {
		return appendDecimal(dst, c, row)
	}
	value, format := c.Number(row), byte('f')
	if size := math.Abs(value); size != 0 && size < 1e-5 || size >= 1e16 {
		format = 'e'
	}
	return strconv.AppendFloat(dst, value, format, -1, max(8*c.Field.Width, 32))
}

func appendDecimal(dst []byte, c *arrowipc.Column, row int) []byte {
	const maxDigits = 76
	digits, scale := c.Decimal(row)
	if scale < 0 || scale > maxDigits {
		return fmt.Appendf(dst, "%se%d", digits, -scale)
	}
	if unsigned, negative := strings.CutPrefix(digits, "-"); negative {
		dst, digits = append(dst, '-'), unsigned
	}
	if scale == 0 {
		return append(dst, digits...)
	}
	digits = strings.Repeat("0", max(scale+1-len(digits), 0)) + digits
	return fmt.Appendf(dst, "%s.%s", digits[:len(digits)-scale], digits[len(digits)-scale:])
}

// appendValue writes a value that is plain and not null. A nested one is JSON.
func appendValue(dst []byte, c *arrowipc.Column, row int) ([]byte, error) {
	switch storage := c.Field.Storage.(type) {
	case arrow.NestedType:
		return appendJSON(dst, c, row)
	case *arrow.TimestampType:
		// A zone only says how to show the instant, and needs a database that a machine may lack.
		layout := "2006-01-02T15:04:05.999999999"
		if storage.TimeZone != "" {
			layout = time.RFC3339Nano
		}
		return arrow.Timestamp(c.Int(row)).ToTime(storage.Unit).AppendFormat(dst, layout), nil
	}
	if c.Field.IsBytes() {
		return appendBytes(dst, c.Field.Kind, c.Bytes(row)), nil
	}
	// Dates, times, durations and intervals are as arrow-go writes them.
	value := []*memory.Buffer{nil, memory.NewBufferBytes(bytes.Clone(c.Bytes(row)))}
	return append(dst, array.MakeFromData(array.NewData(c.Field.Storage, 1, value, nil, 0, 0)).ValueStr(0)...), nil
}

// appendBytes writes a binary value as text if it is text, as ClickHouse's strings are, and
// otherwise in base64.
func appendBytes(dst []byte, kind arrow.Type, value []byte) []byte {
	if kind == arrow.STRING || kind == arrow.LARGE_STRING || kind == arrow.STRING_VIEW {
		return append(dst, value...)
	}
	if text := bytes.TrimRight(value, "\x00"); utf8.Valid(text) && !bytes.Contains(text, []byte{0}) {
		return append(dst, text...)
	}
	return base64.StdEncoding.AppendEncode(dst, value)
}

func appendJSON(dst []byte, c *arrowipc.Column, row int) ([]byte, error) {
	const largestCell = 64 << 20 // list views can share their values, and so multiply them
	if len(dst) > largestCell {
		return dst, fmt.Errorf("a value of column %.60q takes over %d bytes as text", c.Field.Name, largestCell)
	}
	c, row = c.Plain(row)
	var err error
	switch f := c.Field; {
	case c.IsNull(row):
		return append(dst, "null"...), nil
	case f.IsNumber():
		return appendNumber(dst, c, row), nil
	case arrow.IsUnion(f.Kind):
		member, at := c.Member(row)
		return appendJSON(dst, member, at)
	case f.IsList() || f.Kind == arrow.MAP:
		start, n := c.List(row)
		dst = append(dst, '[')
		for i := 0; i < n && err == nil; i++ {
			dst, err = appendJSON(appendCommaAfter(dst, i), &c.Children[0], start+i)
		}
		return append(dst, ']'), err
	case f.Kind == arrow.STRUCT:
		dst = append(dst, '{')
		for i := 0; i < len(c.Children) && err == nil; i++ {
			dst = append(appendQuoted(appendCommaAfter(dst, i), f.Children[i].Name), ':')
			dst, err = appendJSON(dst, &c.Children[i], row)
		}
		return append(dst, '}'), err
	}
	text, err := appendValue(nil, c, row)
	return appendQuoted(dst, string(text)), err
}

func appendCommaAfter(dst []byte, earlier int) []byte {
	if earlier > 0 {
		return append(dst, ',')
	}
	return dst
}

func appendQuoted(dst []byte, text string) []byte {
	quoted, _ := json.Marshal(text) // any string can be written
	return append(dst, quoted...)
}
