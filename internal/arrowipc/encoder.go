package arrowipc

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
)

var endMarker = [8]byte{0xFF, 0xFF, 0xFF, 0xFF}

// EncodeSchema returns the frame that starts a stream.
func EncodeSchema(schema *arrow.Schema) (frame []byte, err error) {
	defer func() {
		// arrow-go's writer panics on a type that it cannot describe.
		if cause := recover(); cause != nil {
			frame, err = nil, fmt.Errorf("writing the Arrow schema: %.200q", fmt.Sprint(cause))
		}
	}()
	var stream bytes.Buffer
	if err := ipc.NewWriter(&stream, ipc.WithSchema(schema)).Close(); err != nil {
		return nil, fmt.Errorf("writing the Arrow schema: %w", err)
	}
	return bytes.TrimSuffix(stream.Bytes(), endMarker[:]), nil
}

// Encoder writes uncompressed IPC streams. The zero value is ready, and reuses its memory.
type Encoder struct {
	blanks  []*blank
	written []*Dictionary // in this stream, by id

	// The frame being written.
	nodes    [][2]int
	buffers  [][]byte
	variadic []int
}

// Begin appends a frame from [EncodeSchema].
func (e *Encoder) Begin(dst, schema []byte) []byte {
	clear(e.written)
	return append(dst, schema...)
}

// Batch appends whole columns as a record batch, after any dictionaries that it needs.
func (e *Encoder) Batch(dst []byte, rows int, columns []*Column) []byte {
	return e.recordBatch(e.allDictionaries(dst, columns), rows, columns)
}

// Stream appends a whole stream of one batch, which must not be a slice.
func (e *Encoder) Stream(dst, schema []byte, b Batch) []byte {
	return e.End(e.Batch(e.Begin(dst, schema), b.Len, b.pointers()))
}

func (b Batch) pointers() []*Column {
	columns := make([]*Column, len(b.Columns))
	for i := range columns {
		columns[i] = &b.Columns[i]
	}
	return columns
}

func (e *Encoder) allDictionaries(dst []byte, columns []*Column) []byte {
	id := 0
	for _, c := range columns {
		dst = e.dictionaries(dst, c, &id)
	}
	return dst
}

func (e *Encoder) recordBatch(dst []byte, rows int, columns []*Column) []byte {
	for _, c := range columns {
		e.add(c)
	}
	return e.appendFrame(dst, ipc.MessageRecordBatch, 0, rows)
}

// End appends the end marker.
func (e *Encoder) End(dst []byte) []byte { return append(dst, endMarker[:]...) }

// dictionaries numbers them as arrow-go's schema does, outer before inner, and writes those
// that changed, inner before outer.
func (e *Encoder) dictionaries(dst []byte, c *Column, next *int) []byte {
	for i := range c.Children {
		dst = e.dictionaries(dst, &c.Children[i], next)
	}
	if c.Dictionary == nil {
		return dst
	}
	id := *next
	if *next++; id == len(e.written) {
		e.written = append(e.written, nil)
	}
	values := &c.Dictionary.Values
	if dst = e.dictionaries(dst, values, next); e.written[id] == c.Dictionary {
		return dst
	}
	e.written[id] = c.Dictionary
	e.add(values)
	return e.appendFrame(dst, ipc.MessageDictionaryBatch, id, values.Len)
}

func (e *Encoder) add(c *Column) {
	layout := c.Field.layout
	e.nodes = append(e.nodes, [2]int{c.Len, c.Nulls})
	if layout.hasValidity() {
		e.buffers = append(e.buffers, c.Validity)
	}
	if layout.hasData() {
		e.buffers = append(e.buffers, c.Data)
	}
	if layout.hasExtra() {
		e.buffers = append(e.buffers, c.Extra)
	}
	if layout == layoutViews {
		e.buffers, e.variadic = append(e.buffers, c.Variadic...), append(e.variadic, len(c.Variadic))
	}
	for i := range c.Children {
		e.add(&c.Children[i])
	}
}

// appendFrame writes the columns that were added, as a record batch or as the dictionary id.
func (e *Encoder) appendFrame(dst []byte, kind ipc.MessageType, id, rows int) []byte {
	form := e.blankFor(shape{kind, len(e.nodes), len(e.buffers), len(e.variadic)})
	bodySize := 0
	for _, buffer := range e.buffers {
		bodySize += padded(len(buffer))
	}
	dst = append(slices.Grow(dst, len(form.frame)+bodySize+len(endMarker)), form.frame...)
	frame := dst[len(dst)-len(form.frame):]
	put := func(at, value int) { le.PutUint64(frame[at:], uint64(value)) }
	put(form.rows, rows)
	put(form.bodySize, bodySize)
	if kind == ipc.MessageDictionaryBatch {
		put(form.id, id)
	}
	for i, node := range e.nodes {
		put(form.nodes+16*i, node[0])
		put(form.nodes+16*i+8, node[1])
	}
	for i, count := range e.variadic {
		put(form.variadic+8*i, count)
	}
	body := len(dst)
	for i, buffer := range e.buffers {
		put(form.buffers+16*i, len(dst)-body)
		put(form.buffers+16*i+8, len(buffer))
		dst = appendPadded(dst, buffer)
	}
	clear(e.buffers)
	e.nodes, e.buffers, e.variadic = e.nodes[:0], e.buffers[:0], e.variadic[:0]
	return dst
}

func (e *Encoder) blankFor(s shape) *blank {
	for _, form := range e.blanks {
		if form.shape == s {
			return form
		}
	}
	const kept = 16
	if len(e.blanks) == kept {
		e.blanks = nil
	}
	e.blanks = append(e.blanks, newBlank(s))
	return e.blanks[len(e.blanks)-1]
}

func padded(size int) int { return (size + 7) &^ 7 }

// appendPadded appends data, and zeros up to a multiple of 8 bytes.
func appendPadded(dst, data []byte) []byte {
	end := len(dst) + padded(len(data))
	return le.AppendUint64(append(dst, data...), 0)[:end]
}
