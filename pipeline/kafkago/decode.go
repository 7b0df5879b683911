package kafkago

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"time"

	"github.com/segmentio/kafka-go/compress"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

// Places in a record batch of format 2: https://kafka.apache.org/documentation/#recordbatch
const (
	lengthAt    = 8
	lengthEnd   = 12
	formatAt    = 16
	checksumAt  = 17
	checksumEnd = 21

	logAppendTime protocol.Attributes = 1 << 3
	noTimestamp                       = -1
)

// A megabyte of compressed batches can hold far more than that, so one fetch stops decoding at
// these bounds and leaves the rest to the next.
const (
	maxMessages    = 1 << 16
	enoughInflated = 8 << 20
	// maxInflated bounds a single batch, which cannot be left for later.
	maxInflated = 256 << 20
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errDamaged = errors.New("it is damaged")
)

type abortedTransaction = kmsg.FetchResponseTopicPartitionAbortedTransaction

// decoder turns fetched record batches into committed messages that point into them. kafka-go's
// own decoder copies every record, passes over damaged batches, ignores the broker's timestamps,
// and hides where a compacted batch ends.
type decoder struct {
	messages     []pipeline.Message
	next         int64 // the offset to fetch next
	largestBatch int   // in bytes

	headers  []pipeline.Header
	inflated bytes.Buffer
	aborting []int64 // producers that are in an aborted transaction at this point of the log
}

func (d *decoder) decode(from place, offset int64, data []byte, aborted []abortedTransaction) error {
	d.messages, d.headers, d.aborting = d.messages[:0], d.headers[:0], d.aborting[:0]
	d.inflated.Reset()
	d.next, d.largestBatch = offset, 0
	slices.SortFunc(aborted, func(a, b abortedTransaction) int { return cmp.Compare(a.FirstOffset, b.FirstOffset) })

	for len(data) > formatAt && len(d.messages) < maxMessages && (d.inflated.Len() < enoughInflated || d.next == offset) {
		size := lengthEnd + int64(binary.BigEndian.Uint32(data[lengthAt:]))
		if size > int64(len(data)) {
			break // the broker cuts the last batch short
		}
		d.largestBatch = max(d.largestBatch, int(size))
		var batch kmsg.RecordBatch
		err := readBatch(&batch, data, int(size))
		if err == nil {
			for len(aborted) > 0 && aborted[0].FirstOffset <= batch.FirstOffset+int64(batch.LastOffsetDelta) {
				d.aborting, aborted = append(d.aborting, aborted[0].ProducerID), aborted[1:]
			}
			err = d.batch(from, &batch)
		}
		if err != nil {
			d.messages = d.messages[:0]
			return fmt.Errorf("the record batch at offset %d: %w", int64(binary.BigEndian.Uint64(data)), err)
		}
		data = data[size:]
	}
	return nil
}

const wayPast = "to go on without it, delete the records up to its end and give --on-expired continue"

func readBatch(batch *kmsg.RecordBatch, data []byte, size int) error {
	if format := data[formatAt]; format != 2 {
		return fault.Refused("it has message format %d, and only format 2 (Kafka 0.11 and later) can be read: "+wayPast, format)
	}
	if batch.ReadFrom(data[:size]) != nil || uint32(batch.CRC) != crc32.Checksum(data[checksumEnd:size], castagnoli) {
		return errDamaged
	}
	return nil
}

func (d *decoder) batch(from place, batch *kmsg.RecordBatch) error {
	end := batch.FirstOffset + int64(batch.LastOffsetDelta) + 1
	attributes := protocol.Attributes(batch.Attributes)
	switch {
	case attributes.Control():
		if isAbortMarker(batch) {
			d.aborting = slices.DeleteFunc(d.aborting, func(id int64) bool { return id == batch.ProducerID })
		}
	case attributes.Transactional() && slices.Contains(d.aborting, batch.ProducerID):
	case end > d.next && batch.NumRecords > 0:
		records, err := d.inflate(attributes.Compression(), batch.Records, maxInflated)
		if err != nil {
			return err
		}
		if whole, err := d.records(from, batch, records); !whole {
			return err
		}
	}
	d.next = max(d.next, end)
	return nil
}

// isAbortMarker reads a control record's key, which is a version and a type. Type 0 is an abort.
func isAbortMarker(batch *kmsg.RecordBatch) bool {
	var marker kmsg.Record
	return batch.NumRecords > 0 && marker.ReadFrom(batch.Records) == nil &&
		len(marker.Key) >= 4 && binary.BigEndian.Uint16(marker.Key[2:]) == 0
}

func (d *decoder) inflate(compression compress.Compression, records []byte, limit int64) ([]byte, error) {
	if compression == 0 {
		return records, nil
	}
	codec := compression.Codec()
	if codec == nil {
		return nil, fault.Refused("it has the unknown compression %d", compression)
	}
	reader := codec.NewReader(bytes.NewReader(records))
	defer reader.Close()
	start := d.inflated.Len()
	size, err := d.inflated.ReadFrom(io.LimitReader(reader, limit+1))
	if err != nil {
		return nil, fmt.Errorf("%w: %v: %w", errDamaged, compression, err)
	}
	if size > limit {
		d.inflated = bytes.Buffer{}
		return nil, fault.Refused("it holds over %d MiB once decompressed: "+wayPast, limit>>20)
	}
	return d.inflated.Bytes()[start:], nil
}

// records appends a batch's messages from d.next on, and tells whether all of them had room.
func (d *decoder) records(from place, batch *kmsg.RecordBatch, data []byte) (whole bool, err error) {
	r := kbin.Reader{Src: data}
	for range batch.NumRecords {
		if len(d.messages) == maxMessages {
			return false, nil
		}
		record := kbin.Reader{Src: r.Span(int(r.Varint()))}
		record.Int8() // attributes, unused
		stamp := batch.FirstTimestamp + record.Varlong()
		offset := batch.FirstOffset + int64(record.Varint())
		if !r.Ok() || !record.Ok() {
			return false, errDamaged
		}
		if offset < d.next {
			continue
		}
		m := pipeline.Message{Topic: from.topic, Partition: from.partition, Offset: offset}
		if protocol.Attributes(batch.Attributes)&logAppendTime != 0 {
			stamp = batch.MaxTimestamp
		}
		if stamp != noTimestamp {
			m.Time = time.UnixMilli(stamp)
		}
		m.Key, m.Value = slices.Clip(record.VarintBytes()), slices.Clip(record.VarintBytes())
		if m.Headers = d.readHeaders(&record); !record.Ok() {
			return false, errDamaged
		}
		d.messages, d.next = append(d.messages, m), offset+1
	}
	return true, nil
}

func (d *decoder) readHeaders(record *kbin.Reader) []pipeline.Header {
	count := int(record.VarintArrayLen())
	if count <= 0 {
		return nil
	}
	start := len(d.headers)
	for range count {
		key, header := record.VarintBytes(), pipeline.Header{}
		// Most messages have the keys of the one before, which saves making strings of them.
		if before := len(d.headers) - count; before >= 0 && d.headers[before].Key == string(key) {
			header.Key = d.headers[before].Key
		} else {
			header.Key = string(key)
		}
		header.Value = slices.Clip(record.VarintBytes())
		d.headers = append(d.headers, header)
	}
	return slices.Clip(d.headers[start:])
}
