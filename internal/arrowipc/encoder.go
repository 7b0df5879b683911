package arrowipc

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	flatbuffers "github.com/google/flatbuffers/go"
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
	builder *flatbuffers.Builder
	written []*Dictionary // in this stream, by id

	// The frame being written.
	nodes    [][2]int
	buffers  [][]byte
	variadic []int
}

// Begin appends a frame from [EncodeSchema].
func (e *Encoder) Begin(dst, schema []byte) []byte {
	if e.builder == nil {
		e.builder = flatbuffers.NewBuilder(512)
	}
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
	header, bodySize := e.batchHeader(rows)
	return e.appendFrame(dst, ipc.MessageRecordBatch, header, bodySize)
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
	batch, bodySize := e.batchHeader(values.Len)
	e.builder.StartObject(dictionaryBatch + 1)
	e.builder.PrependInt64Slot(dictionaryID, int64(id), 0)
	e.builder.PrependUOffsetTSlot(dictionaryBatch, batch, 0)
	return e.appendFrame(dst, ipc.MessageDictionaryBatch, e.builder.EndObject(), bodySize)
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

// batchHeader describes the columns that were added. A flatbuffer is built back to front.
func (e *Encoder) batchHeader(rows int) (header flatbuffers.UOffsetT, bodySize int) {
	b := e.builder
	b.Reset()
	var variadic flatbuffers.UOffsetT
	if len(e.variadic) > 0 {
		b.StartVector(8, len(e.variadic), 8)
		for _, count := range slices.Backward(e.variadic) {
			b.PlaceInt64(int64(count))
		}
		variadic = b.EndVector(len(e.variadic))
	}

	for _, buffer := range e.buffers {
		bodySize += padded(len(buffer))
	}
	offset := bodySize
	b.StartVector(16, len(e.buffers), 8)
	for _, buffer := range slices.Backward(e.buffers) {
		offset -= padded(len(buffer))
		b.PlaceInt64(int64(len(buffer)))
		b.PlaceInt64(int64(offset))
	}
	buffers := b.EndVector(len(e.buffers))

	b.StartVector(16, len(e.nodes), 8)
	for _, node := range slices.Backward(e.nodes) {
		b.PlaceInt64(int64(node[1]))
		b.PlaceInt64(int64(node[0]))
	}
	nodes := b.EndVector(len(e.nodes))

	b.StartObject(batchVariadic + 1)
	b.PrependInt64Slot(batchLength, int64(rows), 0)
	b.PrependUOffsetTSlot(batchNodes, nodes, 0)
	b.PrependUOffsetTSlot(batchBuffers, buffers, 0)
	b.PrependUOffsetTSlot(batchVariadic, variadic, 0)
	return b.EndObject(), bodySize
}

func (e *Encoder) appendFrame(dst []byte, kind ipc.MessageType, header flatbuffers.UOffsetT, bodySize int) []byte {
	dst = appendMetadata(dst, e.builder, kind, header, bodySize)
	dst = slices.Grow(dst, bodySize+len(endMarker))
	for _, buffer := range e.buffers {
		dst = appendPadded(dst, buffer)
	}
	clear(e.buffers)
	e.nodes, e.buffers, e.variadic = e.nodes[:0], e.buffers[:0], e.variadic[:0]
	return dst
}

// appendMetadata finishes a frame's metadata around its header, and appends it with its prefix.
func appendMetadata(dst []byte, b *flatbuffers.Builder, kind ipc.MessageType, header flatbuffers.UOffsetT, bodySize int) []byte {
	b.StartObject(messageBodyLength + 1)
	b.PrependInt64Slot(messageBodyLength, int64(bodySize), 0)
	b.PrependUOffsetTSlot(messageHeader, header, 0)
	b.PrependInt16Slot(messageVersion, int16(ipc.MetadataV5), 0)
	b.PrependByteSlot(messageKind, byte(kind), 0)
	b.Finish(b.EndObject())
	metadata := b.FinishedBytes()
	dst = le.AppendUint32(le.AppendUint32(dst, continuation), uint32(padded(len(metadata))))
	return appendPadded(dst, metadata)
}

func padded(size int) int { return (size + 7) &^ 7 }

func appendPadded(dst, data []byte) []byte {
	var zeros [8]byte
	return append(append(dst, data...), zeros[:padded(len(data))-len(data)]...)
}
