package pipeline

import (
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// fullDelivery bounds the output held for one fetch, which compression can make far larger
	// than it was on the wire.
	fullDelivery  = 4 << 20
	longestReason = 2000
)

// delivery is the results of consecutive input messages, one for each, on their way out. Its
// memory is reused, so that a message costs no allocation.
type delivery struct {
	messages []Message
	results  []result // beside messages
	next     int64    // the offset to commit after them
	release  func()   // of the fetch that they point into

	bytes   []byte
	headers []Header
}

// result is what a message in a delivery stands for.
type result struct {
	input          *Message
	rows, nullRows int
	reason         string // why it was rejected, if it was
	bare           bool   // a reject without the input's key, value and headers
}

var deliveries = sync.Pool{New: func() any { return new(delivery) }}

func newDelivery() *delivery { return deliveries.Get().(*delivery) }

func (d *delivery) recycle() {
	if d.release != nil {
		d.release()
	}
	if cap(d.bytes) > 2*fullDelivery {
		return
	}
	clear(d.messages)
	clear(d.results)
	clear(d.headers)
	*d = delivery{messages: d.messages[:0], results: d.results[:0], bytes: d.bytes[:0], headers: d.headers[:0]}
	deliveries.Put(d)
}

func (d *delivery) full() bool { return len(d.bytes) >= fullDelivery }

// keep takes d.bytes with something appended, and returns what was appended.
func (d *delivery) keep(extended []byte) []byte {
	start := len(d.bytes)
	d.bytes = extended
	return extended[start:len(extended):len(extended)]
}

// add appends the output for a message.
func (d *delivery) add(input *Message, l *layout, model *logged, value []byte, rows, nullRows int) {
	d.messages = append(d.messages, Message{
		Topic: l.output.Name, Partition: input.Partition % l.output.Partitions,
		Time: input.Time, Key: input.Key, Value: value,
		Headers: d.headersFor(input, input.Headers, Header{HeaderModelVersion, model.version}),
	})
	d.results = append(d.results, result{input: input, rows: rows, nullRows: nullRows})
}

// reject appends a message for the rejected topic.
func (d *delivery) reject(input *Message, l *layout, cause error) {
	r := result{input: input, reason: cause.Error()}
	d.messages, d.results = append(d.messages, d.rejection(r, l)), append(d.results, r)
}

// rejection has the time of now: the input's might be what is wrong with it, or so old that
// retention would delete it unseen.
func (d *delivery) rejection(r result, l *layout) Message {
	m := Message{Topic: l.rejected.Name, Partition: r.input.Partition % l.rejected.Partitions, Time: time.Now(), Value: []byte{}}
	if !r.bare {
		m.Key, m.Value, m.Headers = r.input.Key, r.input.Value, r.input.Headers
	}
	reason := strings.ToValidUTF8(r.reason[:min(len(r.reason), longestReason)], "")
	m.Headers = d.headersFor(r.input, m.Headers, Header{HeaderError, []byte(reason)})
	return m
}

// headersFor returns the input's own headers and the stage's. Those that an earlier stage added,
// or an earlier rejection, are replaced.
func (d *delivery) headersFor(input *Message, own []Header, outcome Header) []Header {
	start := len(d.headers)
	for _, h := range own {
		switch h.Key {
		case HeaderModelVersion, HeaderSourceTopic, HeaderSourcePartition, HeaderSourceOffset, HeaderError:
		default:
			d.headers = append(d.headers, h)
		}
	}
	topic := d.keep(append(d.bytes, input.Topic...))
	partition := d.keep(strconv.AppendInt(d.bytes, int64(input.Partition), 10))
	offset := d.keep(strconv.AppendInt(d.bytes, input.Offset, 10))
	d.headers = append(d.headers, outcome,
		Header{HeaderSourceTopic, topic}, Header{HeaderSourcePartition, partition}, Header{HeaderSourceOffset, offset})
	return d.headers[start:len(d.headers):len(d.headers)]
}
