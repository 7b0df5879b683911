package franz

import (
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/klproj/klproj/pipeline"
)

// copies holds one transaction's records. franz-go can still read them for a moment after a publish
// is broken off, when the caller's memory is no longer ours.
type copies struct {
	records []kgo.Record
	headers []kgo.RecordHeader
	data    []byte
}

// of returns records that are good until the next call.
func (c *copies) of(messages []pipeline.Message) []kgo.Record {
	c.records, c.headers, c.data = c.records[:0], c.headers[:0], c.data[:0]
	for i := range messages {
		m := &messages[i]
		first := len(c.headers)
		for _, h := range m.Headers {
			c.headers = append(c.headers, kgo.RecordHeader{Key: h.Key, Value: c.bytes(h.Value)})
		}
		c.records = append(c.records, kgo.Record{
			Topic:     m.Topic,
			Partition: int32(m.Partition),
			Timestamp: m.Time,
			Key:       c.bytes(m.Key),
			Value:     c.bytes(m.Value),
			Headers:   c.headers[first:len(c.headers):len(c.headers)],
		})
	}
	return c.records
}

// bytes keeps nil apart from empty.
func (c *copies) bytes(b []byte) []byte {
	if len(b) == 0 {
		return b[:0:0]
	}
	start := len(c.data)
	c.data = append(c.data, b...)
	return c.data[start:len(c.data):len(c.data)]
}
