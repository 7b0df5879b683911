package kafkago

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"

	"github.com/segmentio/kafka-go/compress"
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/klproj/klproj/pipeline"
)

const batchHeaderBytes = 61

// encoder builds one record batch without allocating for each record.
type encoder struct {
	data              []byte // room for the header, then the records
	count             int32
	firstTime, latest int64
	packed            bytes.Buffer
}

func (e *encoder) reset() {
	e.data, e.count = append(e.data[:0], make([]byte, batchHeaderBytes)...), 0
}

// add appends a message. One with no time gets now.
func (e *encoder) add(m *pipeline.Message, now time.Time) {
	stamp := now.UnixMilli()
	if !m.Time.IsZero() {
		stamp = m.Time.UnixMilli()
	}
	if e.count == 0 {
		e.firstTime, e.latest = stamp, stamp
	}
	e.latest = max(e.latest, stamp)

	size := 1 + kbin.VarlongLen(stamp-e.firstTime) + kbin.VarintLen(e.count) +
		fieldBytes(len(m.Key)) + fieldBytes(len(m.Value)) + kbin.VarintLen(int32(len(m.Headers)))
	for _, h := range m.Headers {
		size += fieldBytes(len(h.Key)) + fieldBytes(len(h.Value))
	}
	data := append(kbin.AppendVarint(e.data, int32(size)), 0) // no attributes
	data = kbin.AppendVarlong(data, stamp-e.firstTime)
	data = kbin.AppendVarint(data, e.count)
	data = kbin.AppendVarintBytes(data, m.Key)
	data = kbin.AppendVarintBytes(data, m.Value)
	data = kbin.AppendVarint(data, int32(len(m.Headers)))
	for _, h := range m.Headers {
		data = kbin.AppendVarintBytes(kbin.AppendVarintString(data, h.Key), h.Value)
	}
	e.data = data
	e.count++
}

// fieldBytes is the size of a field with its length. Null's length, -1, takes one byte as 0 does.
func fieldBytes(length int) int { return kbin.VarintLen(int32(length)) + length }

// finish returns the batch. It stays uncompressed if compression would make it larger, so that
// messages which the caller fitted to the broker's limit are within it.
func (e *encoder) finish(compression compress.Compression) ([]byte, error) {
	batch, attributes := e.data, int16(0)
	if codec := compression.Codec(); codec != nil {
		e.packed.Reset()
		e.packed.Write(e.data[:batchHeaderBytes])
		writer := codec.NewWriter(&e.packed)
		_, err := writer.Write(e.data[batchHeaderBytes:])
		if err := errors.Join(err, writer.Close()); err != nil {
			return nil, err
		}
		if e.packed.Len() < len(batch) {
			batch, attributes = e.packed.Bytes(), int16(compression)
		}
	}
	header := kmsg.RecordBatch{
		Length:               int32(len(batch) - lengthEnd),
		PartitionLeaderEpoch: -1,
		Magic:                2,
		Attributes:           attributes,
		LastOffsetDelta:      e.count - 1,
		FirstTimestamp:       e.firstTime,
		MaxTimestamp:         e.latest,
		ProducerID:           -1,
		ProducerEpoch:        -1,
		FirstSequence:        -1,
		NumRecords:           e.count,
	}
	header.AppendTo(batch[:0])
	binary.BigEndian.PutUint32(batch[checksumAt:], crc32.Checksum(batch[checksumEnd:], castagnoli))
	return batch, nil
}
