package features

import (
	"fmt"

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
		if class[i] = noClass; c.IsNull(start + i) {
			continue
		}
		key, short := k.keyOf(c, start+i)
		recent := &k.recent[key.slot()]
		l := recent.label
		if !short || recent.key != key {
			var err error
			if l, err = k.lookUp(c, start+i, limits); err != nil {
				return i, err
			}
		}
		if class[i] = k.number(l); short {
			*recent = recentLabel{key, l, k.call, class[i]}
		}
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

func (k *classifier) lookUp(c *arrowipc.Column, row int, limits arrowipc.Limits) (*label, error) {
	if c, row = c.Plain(row); c.IsNull(row) {
		return nil, nil
	}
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
