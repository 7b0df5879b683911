package pipeline

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A record is something the stage stores in one of its own topics: a checkpoint, a model or a
// pin. It can exceed Kafka's message limit, so it is cut into chunks, each a message with the key
// NAME/INDEX and these headers.
const (
	headerFormat   = "klproj.format"
	headerRecord   = "klproj.record"   // the writing attempt that the chunk belongs to
	headerChunks   = "klproj.chunks"   // how many the record has
	headerChecksum = "klproj.checksum" // CRC-32C of the whole record

	recordFormat = "1"
	largestChunk = 512 << 10
	mostChunks   = 1 << 20
	// mostPartial bounds the memory that the leavings of crashed writers can hold.
	mostPartial = 16
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type record struct {
	name    string
	payload []byte
	headers []Header
	time    time.Time
}

// newRecordID names one attempt to write. A retry takes a new one: a chunk written twice under
// one key would move when the topic is compacted, and change which record was whole first.
func newRecordID() string { return rand.Text()[:16] }

// chunks cuts the record into messages that fit the topic.
func (r record) chunks(id string, topic Topic, partition int) []Message {
	size := max(64, min(largestChunk, messageLimit(topic)-1024))
	pieces := slices.Collect(slices.Chunk(r.payload, size))
	headers := append(slices.Clone(r.headers),
		Header{headerFormat, []byte(recordFormat)},
		Header{headerRecord, []byte(id)},
		numberHeader(headerChunks, int64(len(pieces))),
		numberHeader(headerChecksum, int64(crc32.Checksum(r.payload, castagnoli))))
	messages := make([]Message, len(pieces))
	for i, piece := range pieces {
		messages[i] = Message{
			Topic: topic.Name, Partition: partition, Time: time.Now(),
			Key: chunkKey(r.name, i), Value: piece, Headers: headers,
		}
	}
	return messages
}

// produceAll writes messages in order, in as many requests as the topic's limit calls for.
func produceAll(ctx context.Context, cluster Cluster, topic Topic, messages []Message) error {
	for len(messages) > 0 {
		n := fitting(messages, messageLimit(topic))
		if err := cluster.Produce(ctx, messages[:n]); err != nil {
			return err
		}
		messages = messages[n:]
	}
	return nil
}

func chunkKey(name string, index int) []byte {
	return []byte(name + "/" + strconv.Itoa(index))
}

func splitChunkKey(key []byte) (name string, index int, ok bool) {
	slash := bytes.LastIndexByte(key, '/')
	index, err := strconv.Atoi(string(key[slash+1:]))
	if slash < 0 || err != nil || index < 0 {
		return "", 0, false
	}
	return string(key[:slash]), index, true
}

// assembler puts records together from chunks that come in any order, and interleaved.
type assembler struct {
	partial []*partialRecord
}

type partialRecord struct {
	name, id string
	count    int
	pieces   map[int][]byte
}

// add returns the record that m completes, if any. The error is a refusal for a format from a
// later release, and otherwise says why the record is damaged. What is not a chunk is passed over.
func (a *assembler) add(m Message) (*record, error) {
	name, index, ok := splitChunkKey(m.Key)
	format, id := header(m.Headers, headerFormat), header(m.Headers, headerRecord)
	count, _ := headerNumber(m.Headers, headerChunks)
	if !ok || m.Value == nil || format == "" {
		return nil, nil
	}
	if format != recordFormat {
		return nil, refuse("%s offset %d has format %q, and this klproj reads format %s: upgrade it",
			m.Topic, m.Offset, format, recordFormat)
	}
	if int64(index) >= count || count > mostChunks {
		return nil, fmt.Errorf("%q has a chunk %d of %d", name, index, count)
	}
	at := slices.IndexFunc(a.partial, func(p *partialRecord) bool {
		return p.name == name && p.id == id && p.count == int(count)
	})
	if at < 0 {
		if len(a.partial) == mostPartial {
			a.partial = slices.Delete(a.partial, 0, 1)
		}
		at = len(a.partial)
		a.partial = append(a.partial, &partialRecord{name, id, int(count), map[int][]byte{}})
	}
	p := a.partial[at]
	p.pieces[index] = m.Value
	if len(p.pieces) < p.count {
		return nil, nil
	}
	a.partial = slices.Delete(a.partial, at, at+1)
	ordered := make([][]byte, p.count)
	for i, piece := range p.pieces {
		ordered[i] = piece
	}
	payload := slices.Concat(ordered...)
	if sum, _ := headerNumber(m.Headers, headerChecksum); sum != int64(crc32.Checksum(payload, castagnoli)) {
		return nil, fmt.Errorf("%q is damaged: its checksum does not match", name)
	}
	return &record{name: name, payload: payload, headers: m.Headers, time: m.Time}, nil
}

// missing says which chunk the record lacks first.
func (p *partialRecord) missing() error {
	index := 0
	for p.pieces[index] != nil {
		index++
	}
	return fmt.Errorf("%q is missing chunk %d of %d", p.name, index+1, p.count)
}

func (r record) kind() string {
	kind, _, _ := strings.Cut(r.name, "/")
	return kind
}
