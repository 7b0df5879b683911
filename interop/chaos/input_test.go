//go:build interop && unix

package chaos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
)

const (
	features       = 16
	classes        = 5
	dims           = 3
	rowsPerMessage = 100
	// feedTime is about how long one step's messages take to arrive.
	feedTime = time.Second
	// abortedID is the number of every row in an aborted transaction.
	abortedID = -1
)

var schema = arrow.NewSchema([]arrow.Field{
	{Name: "id", Type: arrow.PrimitiveTypes.Int64},
	{Name: "label", Type: arrow.BinaryTypes.String},
	{Name: "x", Type: arrow.FixedSizeListOf(features, arrow.PrimitiveTypes.Float32)},
}, nil)

// input is the numbered rows, and their producer. That is idempotent and goes round the proxies,
// so the topic holds each row once.
type input struct {
	*trial
	class    []int
	rows     [][features]float32
	producer *kgo.Client
	aborter  *kafkatest.Transactor
	feeding  sync.WaitGroup
	fed      int // messages

	mu           sync.Mutex
	acknowledged int
	end          [partitions]int64
}

func newInput(r *trial, rows int) *input {
	r.admin.CreateTopic(r.settings.Input, partitions)
	producer, err := kgo.NewClient(kgo.SeedBrokers(r.kafka.Brokers()...), kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.ProducerLinger(0), kgo.MetadataMinAge(100*time.Millisecond), kgo.UnknownTopicRetries(-1), kgo.DisableClientMetrics())
	must(r.T, err)
	in := &input{trial: r, class: make([]int, rows), rows: make([][features]float32, rows), producer: producer, aborter: r.admin.Transactor()}
	r.Cleanup(func() {
		in.feeding.Wait()
		producer.Close()
	})
	for i := range rows {
		in.class[i] = r.random.IntN(classes)
		shared := r.random.NormFloat64()
		for j := range features {
			mean, spread := float64(100+in.class[i]*j%7), float64(1+(in.class[i]+j)%3)
			in.rows[i][j] = float32(mean + spread*r.random.NormFloat64() + shared)
		}
	}
	return in
}

func label(class int) string { return fmt.Sprint("class ", class) }

// message encodes the rows of one message, with their numbers or as rows to abort.
func (in *input) message(number int, aborted bool) []byte {
	builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	list := builder.Field(2).(*array.FixedSizeListBuilder)
	for i := number * rowsPerMessage; i < (number+1)*rowsPerMessage; i++ {
		id := int64(i)
		if aborted {
			id = abortedID
		}
		builder.Field(0).(*array.Int64Builder).Append(id)
		builder.Field(1).(*array.StringBuilder).Append(label(in.class[i]))
		list.Append(true)
		list.ValueBuilder().(*array.Float32Builder).AppendValues(in.rows[i][:], nil)
	}
	var value bytes.Buffer
	writer := ipc.NewWriter(&value, ipc.WithSchema(schema))
	if err := errors.Join(writer.Write(builder.NewRecordBatch()), writer.Close()); err != nil {
		in.Error(err)
	}
	return value.Bytes()
}

// abortSome leaves an aborted message in every partition.
func (in *input) abortSome() {
	messages := make([]pipeline.Message, partitions)
	for partition := range messages {
		messages[partition] = pipeline.Message{Topic: in.settings.Input, Partition: partition, Value: in.message(partition, true)}
	}
	in.aborter.Produce(messages...).Abort()
	in.faults["aborted input transactions"]++
}

// feed starts sending the messages of one step.
func (in *input) feed(step, steps int) {
	from, to := in.fed, len(in.rows)/rowsPerMessage*step/steps
	in.fed = to
	in.feeding.Go(func() {
		for number := from; number < to; number++ {
			record := &kgo.Record{Topic: in.settings.Input, Partition: int32(number % partitions), Value: in.message(number, false)}
			in.producer.Produce(context.Background(), record, in.acknowledge)
			time.Sleep(feedTime / time.Duration(to-from))
		}
	})
}

func (in *input) acknowledge(record *kgo.Record, err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if err == nil {
		in.acknowledged++
		in.end[record.Partition] = record.Offset + 1
	}
}

// ends returns the offset after each partition's last message, and whether all have arrived.
func (in *input) ends() ([partitions]int64, bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.end, in.acknowledged == in.fed
}
