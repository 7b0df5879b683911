package features

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"golang.org/x/text/unicode/norm"

	"github.com/klproj/klproj/internal/arrowipc"
)

// maxLabelSize keeps a column of documents from being taken for classes.
const maxLabelSize = 1024

const noClass = -1

// label is a class that some call has met.
type label struct {
	name  string
	call  uint64 // the last call that met it
	class int32  // its number in that call
}

// classifier numbers the labels of each call from 0. It remembers them between calls, so that a
// known label costs a lookup and no allocation.
type classifier struct {
	call   uint64
	class  []int32
	labels []string
	size   int64 // of the memory that this call's new labels took

	byText map[string]*label // by the bytes as sent; nil is no label
	byName map[string]*label
	recent [256]recentLabel
	text   []byte
}

// recentLabel spares the map's hashing for a value that fits a word.
type recentLabel struct {
	kind  arrow.Type // zero, the null type, marks a free entry
	key   uint64
	label *label
}

func (k *classifier) classify(column int, batches []arrowipc.Batch, rows int, limits arrowipc.Limits) ([]int32, []string, error) {
	const remembered = 8192
	if k.byText == nil || len(k.byText) > remembered {
		*k = classifier{byText: map[string]*label{}, byName: map[string]*label{}}
	}
	k.call++
	k.class, k.labels, k.size = Reuse(k.class, rows), k.labels[:0], 0
	if column < 0 {
		for i := range k.class {
			k.class[i] = noClass
		}
		return k.class, k.labels, nil
	}
	done := 0
	for _, b := range batches {
		c := &b.Columns[column]
		if row, err := k.column(k.class[done:done+b.Len], c, b.Offset, limits); err != nil {
			return nil, nil, &RowError{int64(done + row), fmt.Sprintf("the label %.60q %v", c.Field.Name, err)}
		}
		done += b.Len
	}
	return k.class, k.labels, nil
}

// column returns the row at fault with its error.
func (k *classifier) column(class []int32, c *arrowipc.Column, start int, limits arrowipc.Limits) (int, error) {
	for i := range class {
		values, row := c.Plain(start + i)
		if values.IsNull(row) {
			class[i] = noClass
			continue
		}
		var l *label
		var err error
		if key, short := shortKey(values, row); !short {
			l, err = k.lookUp(values, row, limits)
		} else if entry := &k.recent[key*0x9E3779B97F4A7C15>>56]; entry.key == key && entry.kind == values.Field.Kind {
			l = entry.label
		} else if l, err = k.lookUp(values, row, limits); err == nil {
			*entry = recentLabel{values.Field.Kind, key, l}
		}
		if err != nil {
			return i, err
		}
		class[i] = k.number(l)
	}
	return 0, nil
}

func (k *classifier) number(l *label) int32 {
	if l == nil {
		return noClass
	}
	if l.call != k.call {
		l.call, l.class = k.call, int32(len(k.labels))
		k.labels = append(k.labels, l.name)
	}
	return l.class
}

// shortKey packs a value into a word, if it fits one. Padding with NULs does not change a label.
func shortKey(c *arrowipc.Column, row int) (key uint64, short bool) {
	switch kind := c.Field.Kind; {
	case c.Field.IsBytes():
		text := c.Bytes(row)
		if len(text) > 8 {
			return 0, false
		}
		for i, b := range text {
			key |= uint64(b) << (8 * i)
		}
		return key, true
	case arrow.IsInteger(kind) || arrow.IsFloating(kind):
		return c.Uint(row), true
	}
	return 0, false
}

func (k *classifier) lookUp(c *arrowipc.Column, row int, limits arrowipc.Limits) (*label, error) {
	var text []byte
	if c.Field.IsBytes() {
		text = c.Bytes(row)
	} else {
		k.text = appendNumber(k.text[:0], c, row)
		text = k.text
	}
	if len(text) > maxLabelSize {
		return nil, fmt.Errorf("has %d bytes, over the limit of %d for the name of a class", len(text), maxLabelSize)
	}
	if l, known := k.byText[string(text)]; known {
		return l, nil
	}
	const overhead = 160
	k.size += overhead + 2*int64(len(text))
	if err := limits.Fit(k.size); err != nil {
		return nil, fmt.Errorf("is %w", err)
	}
	name := ClassName(text)
	l := k.byName[name]
	if l == nil && name != "" {
		l = &label{name: name}
		k.byName[name] = l
	}
	k.byText[string(text)] = l
	return l, nil
}

// appendNumber writes a numeric label as a person would. NaN is empty, which is no label.
func appendNumber(dst []byte, c *arrowipc.Column, row int) []byte {
	kind := c.Field.Kind
	switch {
	case kind == arrow.BOOL:
		return strconv.AppendBool(dst, c.Bool(row))
	case arrow.IsSignedInteger(kind):
		return strconv.AppendInt(dst, c.Int(row), 10)
	case arrow.IsUnsignedInteger(kind):
		return strconv.AppendUint(dst, c.Uint(row), 10)
	}
	switch value := c.Number(row); {
	case math.IsNaN(value):
		return dst
	case value == 0: // of either sign
		return append(dst, '0')
	case kind == arrow.FLOAT32 && value != math.Trunc(value):
		return strconv.AppendFloat(dst, value, 'f', -1, 32)
	default:
		return strconv.AppendFloat(dst, value, 'f', -1, 64)
	}
}

// ClassName gives one name to the ways of writing a label, so that a table has the same classes
// whether its labels were typed or saved as text: 1.0 is 1, and TRUE is true. It is valid UTF-8.
func ClassName(text []byte) string {
	name := string(bytes.TrimRight(text, "\x00"))
	switch name {
	case "True", "TRUE", "False", "FALSE":
		return strings.ToLower(name)
	}
	if whole, zeros, found := strings.Cut(name, "."); found && zeros != "" && strings.Trim(zeros, "0") == "" {
		if n, err := strconv.ParseInt(whole, 10, 64); err == nil && (whole == strconv.FormatInt(n, 10) || whole == "-0") {
			return strconv.FormatInt(n, 10)
		}
	}
	return norm.NFC.String(validText(name))
}
