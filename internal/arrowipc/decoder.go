package arrowipc

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow-go/v18/arrow/ipc"
)

// Decoder reads the batches of an IPC stream, of several joined end to end, or of an IPC file.
type Decoder struct {
	limits   Limits
	schemas  schemaCache
	fallback *Schema // for batches that come without one

	input   source
	bytes   bytesSource
	file    footer
	frame   frame
	loader  loader
	first   *Schema // of the whole input
	current *Schema // of the stream being read
	batches []Batch

	// The frame that started the last message, and its schema. The next is likely to have it too.
	lastFrame  []byte
	lastSchema *Schema
}

// NewDecoder makes a decoder. If schemaFile is not empty, it is IPC data whose schema serves
// record batches that come without one.
func NewDecoder(limits Limits, schemaFile []byte) (*Decoder, error) {
	d := &Decoder{limits: limits.OrDefaults()}
	d.loader.dictionaries = map[int64]*Dictionary{}
	if len(schemaFile) == 0 {
		return d, nil
	}
	if !IsFile(schemaFile) && !IsStream(schemaFile) {
		return nil, fmt.Errorf("the schema file is %s, not Arrow IPC; write it with schema.serialize()", Foreign(schemaFile))
	}
	if err := d.Open(schemaFile); err != nil {
		return nil, fmt.Errorf("the schema file: %w", err)
	}
	d.fallback = d.first
	return d, nil
}

// Schema describes the input that was last opened or decoded.
func (d *Decoder) Schema() *Schema { return d.first }

// Decode reads all of one message. The batches use its memory, and last until the next call.
func (d *Decoder) Decode(message []byte) ([]Batch, error) {
	if !IsStream(message) && !IsFile(message) {
		return nil, fmt.Errorf("the message is %s, not Arrow; send the bytes of an Arrow IPC stream", Foreign(message))
	}
	const keptBatches = 64
	if cap(d.batches) > keptBatches {
		d.batches = nil
	}
	d.batches = d.batches[:0]
	d.loader.inflater.reuse()
	if err := d.Open(message); err != nil {
		return nil, err
	}
	for {
		if d.file.data == nil && string(d.bytes.rest) == string(endMarker[:]) {
			return d.batches, nil
		}
		err := d.nextBatchFrame()
		if errors.Is(err, io.EOF) {
			return d.batches, nil
		} else if err != nil {
			return nil, err
		}
		n := len(d.batches)
		if n < cap(d.batches) {
			d.batches = d.batches[:n+1]
		} else {
			d.batches = append(d.batches, Batch{})
		}
		if err := d.loader.batch(&d.batches[n], d.current.Fields, &d.frame, d.frame.header); err != nil {
			return nil, err
		}
	}
}

// Open starts on a stream or a file held in memory, to be read with [Decoder.Next].
func (d *Decoder) Open(data []byte) error {
	d.bytes.rest = data
	d.reset(&d.bytes)
	if d.lastSchema != nil && bytes.HasPrefix(data, d.lastFrame) {
		d.bytes.rest = data[len(d.lastFrame):]
		return d.use(d.lastSchema)
	}
	if !IsFile(data) {
		err := d.readFirstSchema()
		if err == nil && d.frame.kind == ipc.MessageSchema && len(d.frame.body) == 0 {
			d.lastFrame, d.lastSchema = append(d.lastFrame[:0], data[:len(data)-d.Unread()]...), d.first
		}
		return err
	}
	// The footer is the authority: some writers put no schema at the start of a file.
	schema, err := d.file.open(data)
	if err != nil {
		return err
	}
	return d.setSchema(schema)
}

// OpenStream starts on a stream, to be read with [Decoder.Next].
func (d *Decoder) OpenStream(r io.Reader) error {
	d.reset(readerSource{r})
	return d.readFirstSchema()
}

// Next reads one batch, or returns io.EOF. Later calls leave the batch as it is.
//
// This is for files, whose batches are as large as their writer liked: each may take the limit
// plus a generous multiple of the bytes that it really has.
func (d *Decoder) Next() (Batch, error) {
	const expansion = 64
	d.loader.inflater.forget()
	d.loader.budget = budget{Limits: d.limits}
	if err := d.nextBatchFrame(); err != nil {
		return Batch{}, err
	}
	d.loader.budget.MaxBytes += expansion * int64(len(d.frame.body)+len(d.frame.metadata.data))
	var b Batch
	err := d.loader.batch(&b, d.current.Fields, &d.frame, d.frame.header)
	return b, err
}

// Unread is about how many bytes of the data given to [Decoder.Open] lie after the last batch.
func (d *Decoder) Unread() int { return len(d.bytes.rest) }

func (d *Decoder) reset(input source) {
	d.input, d.first, d.current = input, nil, nil
	d.file.data = nil
	d.loader.budget = budget{Limits: d.limits}
}

func (d *Decoder) readFirstSchema() error {
	start := d.bytes.rest
	if err := d.frame.read(d.input); errors.Is(err, io.EOF) {
		return errors.New("the Arrow stream ends before its schema")
	} else if err != nil {
		return err
	}
	if d.frame.kind == ipc.MessageSchema {
		return d.setSchema(d.frame.header)
	}
	if d.fallback == nil {
		return errors.New("this is a bare record batch with no schema; send a whole IPC stream, or give a schema file")
	}
	if d.input == source(&d.bytes) {
		d.bytes.rest = start
	} else if stream, ok := d.input.(readerSource); ok { // put the frame back
		again := le.AppendUint32(nil, uint32(len(d.frame.metadata.data)))
		again = append(append(again, d.frame.metadata.data...), d.frame.body...)
		d.input = readerSource{io.MultiReader(bytes.NewReader(again), stream.Reader)}
	}
	return d.use(d.fallback)
}

func (d *Decoder) setSchema(t table) error {
	schema, err := d.schemas.get(t, d.limits)
	if err != nil {
		return err
	}
	return d.use(schema)
}

// use starts a stream. It inherits no dictionaries from the one before.
func (d *Decoder) use(schema *Schema) error {
	if d.first == nil {
		d.first = schema
	} else if !d.first.sameColumns(schema) {
		return errors.New("the Arrow streams joined here have different columns; send each by itself")
	}
	d.current, d.loader.bigEndian = schema, schema.bigEndian
	if len(d.loader.dictionaries) > 0 {
		clear(d.loader.dictionaries)
	}
	return nil
}

// nextBatchFrame takes in schemas and dictionaries until d.frame is a record batch.
func (d *Decoder) nextBatchFrame() error {
	for {
		var err error
		if d.file.data != nil {
			if d.bytes.rest, err = d.file.nextBlock(); err != nil {
				return err
			}
			err = midFrame(d.frame.read(d.input))
		} else {
			err = d.frame.read(d.input)
		}
		if err != nil {
			return err
		}
		switch {
		case d.frame.kind == ipc.MessageRecordBatch:
			return nil
		case d.frame.kind == ipc.MessageDictionaryBatch:
			err = d.readDictionary()
		case d.frame.kind == ipc.MessageSchema && d.file.data == nil:
			err = d.setSchema(d.frame.header)
		default:
			err = fmt.Errorf("the Arrow data has a %v where a record batch should be", d.frame.kind)
		}
		if err != nil {
			return err
		}
	}
}

func (d *Decoder) readDictionary() error {
	header := d.frame.header
	id, isDelta := header.scalar(dictionaryID, 8), header.scalar(dictionaryIsDelta, 1) != 0
	use, known := d.current.dictionaries[id]
	if !known {
		return fmt.Errorf("the Arrow data has a dictionary %d that no column uses", id)
	}
	var values Batch
	budget, before := &d.loader.budget, d.loader.budget.spent
	err := d.loader.batch(&values, []*Field{use.values}, &d.frame, header.child(dictionaryBatch))
	if err == nil { // the output has a copy for each column
		err = budget.spend((use.columns - 1) * (budget.spent - before))
	}
	if err != nil {
		return fmt.Errorf("a dictionary: %w", err)
	}
	earlier := d.loader.dictionaries[id]
	if !isDelta || earlier == nil {
		d.loader.dictionaries[id] = &Dictionary{Values: values.Columns[0]}
		return nil
	}
	return earlier.extend(&values.Columns[0], budget)
}
