package features

import (
	"fmt"

	"github.com/apache/arrow-go/v18/arrow"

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
	call, batch uint64
	class       []int32
	labels      []string
	size        int64 // of the memory that this call's new labels took

	byText map[string]*label // by the bytes as sent; nil is no label
	byName map[string]*label
	recent [1 << recentBits]recentLabel
	text   []byte
}

const recentBits = 9

// recentLabel spares the map's hashing for a short value.
type recentLabel struct {
	key   labelKey
	label *label
}

// labelKey is a value's type and its bits. The zero key, of the null type, matches nothing.
type labelKey struct{ kind, low, high uint64 }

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
		k.batch++
		if row, err := k.column(k.class[done:done+b.Len], c, b.Offset, limits); err != nil {
			return nil, nil, &RowError{int64(done + row), fmt.Sprintf("the label %.60q %v", c.Field.Name, err)}
		}
		done += b.Len
	}
	return k.class, k.labels, nil
}

// column returns the row at fault with its error.
func (k *classifier) column(class []int32, c *arrowipc.Column, start int, limits arrowipc.Limits) (int, error) {
	for i := 0; i < len(class); i++ {
		if i += k.recognize(class[i:], c, start+i); i == len(class) {
			break
		}
		class[i] = noClass
		if values, row := c.Plain(start + i); !values.IsNull(row) {
			l, err := k.lookUp(values, row, limits)
			if err != nil {
				return i, err
			}
			class[i] = k.number(l)
			if key, short := k.keyOf(c, start+i); short {
				*k.slot(key) = recentLabel{key, l}
			}
		}
	}
	return 0, nil
}

// recognize gives classes to rows for as long as they have recent labels, and counts them.
func (k *classifier) recognize(class []int32, c *arrowipc.Column, start int) int {
	for i := range class {
		if c.Nulls > 0 && c.IsNull(start+i) {
			return i
		}
		key, short := k.keyOf(c, start+i)
		recent := k.slot(key)
		if !short || recent.key != key {
			return i
		}
		class[i] = k.number(recent.label)
	}
	return len(class)
}

func (k *classifier) slot(key labelKey) *recentLabel {
	const spread = 0x9E3779B97F4A7C15 // 2⁶⁴ over the golden ratio
	return &k.recent[((key.low*spread)>>32^key.low+key.high)*spread>>(64-recentBits)]
}

// keyOf packs a row's value into a key, if it fits one. Padding with NULs does not change a label.
func (k *classifier) keyOf(c *arrowipc.Column, row int) (key labelKey, short bool) {
	switch kind := c.Field.Kind; {
	case c.Field.IsBytes():
		text := c.Bytes(row)
		if len(text) > 16 {
			return key, false
		}
		if cap(text) < 16 { // the end of the buffer
			var padded [16]byte
			text = padded[:copy(padded[:], text)]
		}
		bits, both := 8*uint(len(text)), text[:16]
		return labelKey{uint64(kind), le.Uint64(both) & (1<<bits - 1), le.Uint64(both[8:]) & (1<<(max(bits, 64)-64) - 1)}, true
	case kind == arrow.DICTIONARY: // an index means something only in its own batch
		return labelKey{uint64(kind), c.Uint(row), k.batch}, true
	case arrow.IsInteger(kind) || arrow.IsFloating(kind):
		return labelKey{uint64(kind), c.Uint(row), 0}, true
	}
	return key, false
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
