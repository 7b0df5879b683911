package arrowipc

import (
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow/ipc"
	flatbuffers "github.com/google/flatbuffers/go"
)

// Writer writes batches as an IPC file or stream.
//
// A file has only one dictionary for a column, where batches may each bring their own. So they are
// merged, and written after the last batch: readers find them through the footer.
type Writer struct {
	out     io.Writer
	schema  []byte
	merger  *Gatherer // nil for a stream
	encoder Encoder
	pending []byte

	written               int64
	dictionaries, batches []block
}

type block struct{ offset, metadata, body int64 }

// NewWriter starts a stream, or a file whose batches and dictionaries may take up to the limit.
func NewWriter(out io.Writer, schema *Schema, asFile bool, limits Limits) (*Writer, error) {
	frame, err := EncodeSchema(schema.Arrow)
	if err != nil {
		return nil, err
	}
	w := &Writer{out: out, schema: frame}
	if asFile {
		w.merger, w.pending = NewGatherer(schema.Fields, limits), appendPadded(nil, ipc.Magic)
	}
	w.pending = w.encoder.Begin(w.pending, frame)
	return w, w.flush(nil)
}

// Write adds a batch, which must not be a slice.
func (w *Writer) Write(b Batch) error {
	if w.merger == nil {
		w.pending = w.encoder.Batch(w.pending, b.Len, b.pointers())
		return w.flush(nil)
	}
	w.merger.Restart()
	if err := w.merger.Add(b); err != nil {
		return err
	}
	w.pending = w.encoder.recordBatch(w.pending, b.Len, w.merger.Batch().pointers())
	return w.flush(&w.batches)
}

// Close ends the stream or file. It leaves the underlying writer open.
func (w *Writer) Close() error {
	if w.merger == nil {
		w.pending = w.encoder.End(w.pending)
		return w.flush(nil)
	}
	w.pending = w.encoder.allDictionaries(w.pending, w.merger.Batch().pointers())
	if err := w.flush(&w.dictionaries); err != nil {
		return err
	}
	footer, err := w.footer()
	if err != nil {
		return err
	}
	w.pending = append(w.encoder.End(w.pending), footer...)
	w.pending = append(le.AppendUint32(w.pending, uint32(len(footer))), ipc.Magic...)
	return w.flush(nil)
}

// flush writes what is pending. If that is frames to be listed in the footer, it lists them.
func (w *Writer) flush(index *[]block) error {
	for frames := (bytesSource{w.pending}); index != nil && len(frames.rest) > 0; {
		offset := w.written + int64(len(w.pending)-len(frames.rest))
		var f frame
		if err := f.read(&frames); err != nil {
			return err
		}
		*index = append(*index, block{offset, int64(prefixSize + len(f.metadata.data)), int64(len(f.body))})
	}
	n, err := w.out.Write(w.pending)
	w.written, w.pending = w.written+int64(n), w.pending[:0]
	return err
}

func (w *Writer) footer() ([]byte, error) {
	var schemaFrame frame
	if err := schemaFrame.read(&bytesSource{w.schema}); err != nil {
		return nil, err
	}
	b := flatbuffers.NewBuilder(len(w.schema))
	schema := embed(b, schemaFrame.header)
	vector := func(blocks []block) flatbuffers.UOffsetT {
		b.StartVector(blockSize, len(blocks), 8)
		for _, block := range slices.Backward(blocks) {
			b.PlaceInt64(block.body)
			b.PlaceInt64(block.metadata) // an int32 and its padding
			b.PlaceInt64(block.offset)
		}
		return b.EndVector(len(blocks))
	}
	dictionaries, batches := vector(w.dictionaries), vector(w.batches)
	b.StartObject(footerBatches + 1)
	b.PrependInt16Slot(footerVersion, int16(ipc.MetadataV5), 0)
	b.PrependUOffsetTSlot(footerSchema, schema, 0)
	b.PrependUOffsetTSlot(footerDictionaries, dictionaries, 0)
	b.PrependUOffsetTSlot(footerBatches, batches, 0)
	b.Finish(b.EndObject())
	return b.FinishedBytes(), nil
}
