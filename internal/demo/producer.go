package demo

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/pipeline"
)

// heldOutFold holds the rows that are sent without their labels, so that nothing learns them.
const heldOutFold = 0

// stream is the endless sequence of rows that the demo sends. A message's key is the position of
// its first row, which is how the consumer knows the label of a held-out row.
type stream struct {
	rows    []holdout.Row
	drifted []holdout.Row // from driftAt on, if not nil
	driftAt int64
}

// between returns the rows from one position up to another.
func (s stream) between(first, end int64) []holdout.Row {
	rows := make([]holdout.Row, 0, end-first)
	for position := first; position < end; position++ {
		source := s.rows
		if s.drifted != nil && position >= s.driftAt {
			source = s.drifted
		}
		rows = append(rows, source[position%int64(len(source))])
	}
	return rows
}

// producer writes the stream to the input topic as Arrow batches.
type producer struct {
	cluster  pipeline.Cluster
	stream   stream
	schema   *arrow.Schema
	messages int
	sent     atomic.Int64 // rows
	labelled int64
}

func newSchema(features []string, label string) *arrow.Schema {
	var fields []arrow.Field
	for _, name := range features {
		fields = append(fields, arrow.Field{Name: name, Type: arrow.PrimitiveTypes.Float64})
	}
	return arrow.NewSchema(append(fields, arrow.Field{Name: label, Type: arrow.BinaryTypes.String, Nullable: true}), nil)
}

// send writes the next count rows as one message.
func (p *producer) send(ctx context.Context, count int, at time.Time, withLabels bool) error {
	first := p.sent.Load()
	value, labelled, err := p.encode(first, count, withLabels)
	if err != nil {
		return fmt.Errorf("encode the demo's rows: %w", err)
	}
	err = p.cluster.Produce(ctx, []pipeline.Message{{
		Topic:     inputTopic,
		Partition: p.messages % partitions,
		Time:      at,
		Key:       strconv.AppendInt(nil, first, 10),
		Value:     value,
	}})
	if err != nil {
		return fmt.Errorf("send the demo's rows: %w", err)
	}
	p.messages++
	p.labelled += labelled
	p.sent.Add(int64(count))
	return nil
}

func (p *producer) encode(first int64, count int, withLabels bool) (value []byte, labelled int64, err error) {
	builder := array.NewRecordBuilder(memory.DefaultAllocator, p.schema)
	defer builder.Release()
	builder.Reserve(count)
	labels := builder.Field(p.schema.NumFields() - 1).(*array.StringBuilder)
	for _, row := range p.stream.between(first, first+int64(count)) {
		for j, x := range row.Values {
			builder.Field(j).(*array.Float64Builder).Append(x)
		}
		if withLabels && row.Fold != heldOutFold {
			labels.Append(row.Label)
			labelled++
		} else {
			labels.AppendNull()
		}
	}
	batch := builder.NewRecordBatch()
	defer batch.Release()
	var out bytes.Buffer
	writer := ipc.NewWriter(&out, ipc.WithSchema(p.schema))
	if err := writer.Write(batch); err != nil {
		return nil, 0, err
	}
	err = writer.Close()
	return out.Bytes(), labelled, err
}
