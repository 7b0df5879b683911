package kafkago

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"testing"
	"time"

	"github.com/segmentio/kafka-go/compress"

	"github.com/klproj/klproj/pipeline"
)

// The conformance suite checks the codec against brokers and franz-go. These tests cover what a
// healthy broker does not send, and the bounds on memory.

func repeated(count, valueBytes int) []pipeline.Message {
	messages, value := make([]pipeline.Message, count), make([]byte, valueBytes)
	for i := range messages {
		messages[i] = pipeline.Message{Key: []byte("key"), Value: value, Headers: []pipeline.Header{{Key: "header", Value: []byte("v")}}}
	}
	return messages
}

// encoded returns messages as a broker would hold them from offset on.
func encoded(t testing.TB, offset int64, compression compress.Compression, messages []pipeline.Message) []byte {
	t.Helper()
	var e encoder
	e.reset()
	for i := range messages {
		e.add(&messages[i], time.Unix(1, 0))
	}
	batch, err := e.finish(compression)
	if err != nil {
		t.Fatal(err)
	}
	binary.BigEndian.PutUint64(batch, uint64(offset))
	return batch
}

func resealed(batch []byte) []byte {
	binary.BigEndian.PutUint32(batch[lengthAt:], uint32(len(batch)-lengthEnd))
	binary.BigEndian.PutUint32(batch[checksumAt:], crc32.Checksum(batch[checksumEnd:], castagnoli))
	return batch
}

func decodes(t *testing.T, offset int64, data []byte, messages int, next int64) {
	t.Helper()
	var d decoder
	if err := d.decode(place{}, offset, data, nil); err != nil || len(d.messages) != messages || d.next != next {
		t.Fatalf("got %d messages up to %d and the error %v, want %d up to %d", len(d.messages), d.next, err, messages, next)
	}
}

func TestBatchThatIsCutShortIsLeftForTheNextFetch(t *testing.T) {
	first, second := encoded(t, 0, 0, repeated(2, 1)), encoded(t, 2, 0, repeated(2, 1))
	for cut := range second {
		decodes(t, 0, append(first, second[:cut]...), 2, 2)
	}
	decodes(t, 0, append(first, second...), 4, 4)
}

func TestBatchThatCompactionEmptiedIsPassed(t *testing.T) {
	empty := encoded(t, 10, 0, repeated(5, 1))[:batchHeaderBytes]
	clear(empty[batchHeaderBytes-4:])
	decodes(t, 10, resealed(empty), 0, 15)
}

func TestDamagedBatchIsNeverSkipped(t *testing.T) {
	good := encoded(t, 0, 0, repeated(1, 1))
	for at := checksumAt; at < len(good); at++ {
		bad := encoded(t, 1, 0, repeated(1, 1))
		bad[at] ^= 1
		if err := new(decoder).decode(place{}, 0, append(good, bad...), nil); !errors.Is(err, errDamaged) {
			t.Fatalf("with byte %d changed, got the error %v", at, err)
		}
	}
}

func TestOldMessageFormatIsRefused(t *testing.T) {
	batch := encoded(t, 0, 0, repeated(1, 1))
	batch[formatAt] = 1
	if err := new(decoder).decode(place{}, 0, batch, nil); !errors.Is(err, pipeline.ErrRefused) {
		t.Fatalf("got the error %v", err)
	}
}

func TestOneFetchInflatesABoundedAmount(t *testing.T) {
	var data []byte
	for offset := range int64(3) {
		data = append(data, encoded(t, offset, compress.Lz4, repeated(1, enoughInflated/2))...)
	}
	decodes(t, 0, data, 2, 2)
	decodes(t, 2, data, 1, 3)

	crowded := encoded(t, 0, 0, make([]pipeline.Message, maxMessages+1))
	decodes(t, 0, crowded, maxMessages, maxMessages)
	decodes(t, maxMessages, crowded, 1, maxMessages+1)
}

func TestBatchThatInflatesPastTheLimitIsRefused(t *testing.T) {
	const limit = 1 << 20
	records := encoded(t, 0, compress.Zstd, repeated(1, limit))[batchHeaderBytes:]
	if _, err := new(decoder).inflate(compress.Zstd, records, limit); !errors.Is(err, pipeline.ErrRefused) {
		t.Fatalf("got the error %v", err)
	}
}

func TestCompressionNeverGrowsABatch(t *testing.T) {
	if plain, packed := encoded(t, 0, 0, repeated(1, 1)), encoded(t, 0, compress.Gzip, repeated(1, 1)); !bytes.Equal(plain, packed) {
		t.Errorf("a batch of %d bytes became one of %d", len(plain), len(packed))
	}
}

func TestFetchAsksForWholeBatches(t *testing.T) {
	for _, batch := range []int{16 << 10, 300 << 10, 512<<10 + 700, 1<<20 - 1, 5 << 20} {
		if size := fetchSize(batch); size < batch || size%batch > size/100 || size > max(fetchBytes, batch)*3/2 {
			t.Errorf("for batches of %d bytes, a fetch asks for %d", batch, size)
		}
	}
}

func TestCodecDoesNotAllocateForEachMessage(t *testing.T) {
	messages := repeated(1000, 10)
	var e encoder
	var d decoder
	allocations := testing.AllocsPerRun(3, func() {
		e.reset()
		for i := range messages {
			e.add(&messages[i], time.Time{})
		}
		batch, err := e.finish(0)
		if err := errors.Join(err, d.decode(place{}, 0, batch, nil)); err != nil || len(d.messages) != len(messages) {
			t.Fatal(len(d.messages), err)
		}
	})
	if allocations > 10 {
		t.Errorf("%v allocations for %d messages", allocations, len(messages))
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encoded(f, 0, 0, repeated(3, 5)))
	f.Add(encoded(f, 0, compress.Gzip, repeated(3, 500)))
	f.Fuzz(func(t *testing.T, batch []byte) {
		if len(batch) < batchHeaderBytes {
			return
		}
		var d decoder
		if err := d.decode(place{}, 0, resealed(bytes.Clone(batch)), nil); err != nil && len(d.messages) > 0 {
			t.Fatalf("got %d messages with the error %v", len(d.messages), err)
		}
		for i := 1; i < len(d.messages); i++ {
			if d.messages[i].Offset <= d.messages[i-1].Offset {
				t.Fatal("the offsets go back")
			}
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	for _, valueBytes := range []int{1 << 10, 512 << 10} {
		messages := repeated(fetchBytes/valueBytes, valueBytes)
		data := encoded(b, 0, 0, messages)
		b.Run(fmt.Sprint("decode/", valueBytes), func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			var d decoder
			for b.Loop() {
				if err := d.decode(place{}, 0, data, nil); err != nil {
					b.Fatal(err)
				}
			}
		})
		b.Run(fmt.Sprint("encode/", valueBytes), func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				batch := gather(messages)[0]
				if _, err := batch.finish(0); err != nil {
					b.Fatal(err)
				}
				encoders.Put(batch.encoder)
			}
		})
	}
}
