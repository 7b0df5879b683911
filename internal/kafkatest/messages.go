package kafkatest

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/klproj/klproj/pipeline"
)

// Compressions lists the names that [Admin.ProduceCompressed] takes.
var Compressions = []string{"none", "gzip", "snappy", "lz4", "zstd"}

// Produce writes messages to the topics and partitions that they name.
func (a *Admin) Produce(messages ...pipeline.Message) {
	a.t.Helper()
	a.ProduceCompressed("none", messages...)
}

// ProduceCompressed is Produce with one of the [Compressions].
func (a *Admin) ProduceCompressed(compression string, messages ...pipeline.Message) {
	a.t.Helper()
	codecs := []kgo.CompressionCodec{
		kgo.NoCompression(), kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression(),
	}
	// A client of its own knows nothing stale about a topic that has grown or was made again.
	client := a.connect(kgo.ProducerBatchCompression(codecs[slices.Index(Compressions, compression)]), kgo.DisableIdempotentWrite())
	defer client.Close()
	a.produce(client, messages)
}

func (a *Admin) produce(client *kgo.Client, messages []pipeline.Message) {
	a.t.Helper()
	ctx := a.context()
	// In small lots, so that no record batch grows past the default size limit.
	for len(messages) > 0 {
		var records []*kgo.Record
		for size := 0; len(messages) > 0 && (size == 0 || size+len(messages[0].Value) < 256<<10); messages = messages[1:] {
			m := messages[0]
			record := &kgo.Record{Topic: m.Topic, Partition: int32(m.Partition), Timestamp: m.Time, Key: m.Key, Value: m.Value}
			for _, h := range m.Headers {
				record.Headers = append(record.Headers, kgo.RecordHeader(h))
			}
			records, size = append(records, record), size+len(m.Value)+100
		}
		must(a.t, client.ProduceSync(ctx, records...).FirstErr())
	}
}

// Transactor is a transactional producer.
type Transactor struct {
	admin   *Admin
	client  *kgo.Client
	touched []pipeline.Message
}

// Transactor returns a new producer, which can run one transaction after another.
func (a *Admin) Transactor() *Transactor {
	a.t.Helper()
	client := a.connect(kgo.TransactionalID(Name("transactor")), kgo.TransactionTimeout(5*time.Minute))
	a.t.Cleanup(client.Close)
	return &Transactor{admin: a, client: client}
}

// Produce writes messages in the open transaction, and begins one if there is none.
func (x *Transactor) Produce(messages ...pipeline.Message) *Transactor {
	x.admin.t.Helper()
	if len(x.touched) == 0 {
		must(x.admin.t, x.client.BeginTransaction())
	}
	x.touched = append(x.touched, messages...)
	x.admin.produce(x.client, messages)
	return x
}

// Commit commits the open transaction.
func (x *Transactor) Commit() { x.end(kgo.TryCommit) }

// Abort aborts the open transaction.
func (x *Transactor) Abort() { x.end(kgo.TryAbort) }

// end also waits for the markers, which Kafka writes after it has answered.
func (x *Transactor) end(how kgo.TransactionEndTry) {
	a := x.admin
	a.t.Helper()
	var topics []string
	for _, m := range x.touched {
		if !slices.Contains(topics, m.Topic) {
			topics = append(topics, m.Topic)
		}
	}
	before, err := a.admin.ListEndOffsets(a.context(), topics...)
	must(a.t, errors.Join(err, x.client.EndTransaction(a.context(), how)))
	Eventually(a.t, "the transaction's markers", func() bool {
		after, err := a.admin.ListEndOffsets(a.context(), topics...)
		return err == nil && !slices.ContainsFunc(x.touched, func(m pipeline.Message) bool {
			return after[m.Topic][int32(m.Partition)].Offset <= before[m.Topic][int32(m.Partition)].Offset
		})
	})
	x.touched = nil
}

// Read returns all that a read-committed consumer can now see in a topic, by partition and offset.
// It shares no code with the stage's reading, and so can check it.
func (a *Admin) Read(topic string) []pipeline.Message {
	a.t.Helper()
	ctx := a.context()
	starts, err := a.admin.ListStartOffsets(ctx, topic)
	must(a.t, errors.Join(err, starts.Error()))
	ends, err := a.admin.ListCommittedOffsets(ctx, topic)
	must(a.t, errors.Join(err, ends.Error()))
	unread := map[int32]kgo.Offset{}
	for partition, end := range ends[topic] {
		if starts[topic][partition].Offset < end.Offset {
			unread[partition] = kgo.NewOffset().AtStart()
		}
	}
	if len(unread) == 0 {
		return nil
	}
	client := a.connect(kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: unread}), kgo.KeepControlRecords(),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.FetchMaxBytes(60<<20), kgo.DisableFetchSessions(),
		kgo.FetchMaxWait(50*time.Millisecond))
	defer client.Close()

	var messages []pipeline.Message
	for done := map[int32]bool{}; len(done) < len(unread); {
		fetches := client.PollFetches(ctx)
		must(a.t, fetches.Err())
		fetches.EachRecord(func(r *kgo.Record) {
			if r.Offset+1 >= ends[topic][r.Partition].Offset {
				done[r.Partition] = true
			}
			if !r.Attrs.IsControl() {
				messages = append(messages, message(r))
			}
		})
	}
	slices.SortStableFunc(messages, func(a, b pipeline.Message) int { return cmp.Compare(a.Partition, b.Partition) })
	return messages
}

func message(r *kgo.Record) pipeline.Message {
	m := pipeline.Message{Topic: r.Topic, Partition: int(r.Partition), Offset: r.Offset, Time: r.Timestamp, Key: r.Key, Value: r.Value}
	for _, h := range r.Headers {
		m.Headers = append(m.Headers, pipeline.Header(h))
	}
	return m
}
