package topicio

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline"
)

// Source gives batches that stay as they are, and then io.EOF.
type Source interface {
	Schema() *arrowipc.Schema
	Next() (arrowipc.Batch, error)
}

// SendOptions say how to cut rows into messages.
type SendOptions struct {
	// BatchRows is the most rows in a message.
	BatchRows int
	// Rate is in rows a second. Zero is as fast as the broker takes them.
	Rate float64
	// Eager sends each of the source's batches as it comes, for a source that may fall silent.
	Eager  bool
	Limits arrowipc.Limits
}

// Sent counts what the broker has acknowledged.
type Sent struct{ Rows, Messages int64 }

const (
	// Kafka's default limit on a record batch, and as much as is worth sending at once.
	defaultSizeLimit = 1 << 20
	// Room for Kafka's own framing.
	batchOverhead, messageOverhead = 128, 32
)

type sender struct {
	Topic
	SendOptions
	fields  []*arrowipc.Field
	schema  []byte
	encoder arrowipc.Encoder

	sizeLimit int
	queues    []queue // by partition
	turn      int
	started   time.Time
	queued    int64 // rows, since the start
	sent      Sent
}

// queue holds the messages for one partition until they fill a record batch.
type queue struct {
	messages []pipeline.Message
	rows     int
	size     int
}

// Send writes a source's rows to the topic as Arrow IPC streams, to each partition in turn. It
// makes the topic if there is none. A retry after a lost acknowledgement can repeat messages.
func (t Topic) Send(ctx context.Context, source Source, o SendOptions) (Sent, error) {
	s := &sender{Topic: t, SendOptions: o, fields: source.Schema().Fields}
	var err error
	if s.schema, err = arrowipc.EncodeSchema(source.Schema().Arrow); err != nil {
		return Sent{}, err
	}
	if err := s.prepareTopic(ctx); err != nil {
		return Sent{}, err
	}
	s.started = time.Now()
	err = s.sendAll(ctx, source)
	return s.sent, err
}

func (s *sender) prepareTopic(ctx context.Context) error {
	topic, exists, err := s.describe(ctx)
	if err == nil && !exists {
		err = s.retry(ctx, func(ctx context.Context) error { return s.Cluster.CreateTopic(ctx, pipeline.Topic{Name: s.Name}) })
	}
	if err == nil && topic.Partitions == 0 {
		topic, err = s.await(ctx)
	}
	if err != nil {
		return err
	}
	if !exists {
		s.Log.Info("created the topic", "topic", s.Name, "partitions", topic.Partitions)
	}
	s.queues, s.sizeLimit = make([]queue, topic.Partitions), defaultSizeLimit
	if limit, err := strconv.Atoi(topic.Settings["max.message.bytes"]); err == nil {
		s.sizeLimit = min(limit, defaultSizeLimit)
	}
	s.sizeLimit -= batchOverhead
	return nil
}

func (s *sender) sendAll(ctx context.Context, source Source) error {
	gathered := arrowipc.NewGatherer(s.fields, s.Limits)
	for {
		b, err := source.Next()
		ended := errors.Is(err, io.EOF)
		if err != nil && !ended {
			return err
		}
		for b.Len > 0 || ended && gathered.Batch().Len > 0 {
			n := min(b.Len, s.BatchRows-gathered.Batch().Len)
			if err := gathered.Add(b.Slice(0, n)); err != nil {
				return err
			}
			b = b.Slice(n, b.Len-n)
			if rows := gathered.Batch(); ended || s.Eager || rows.Len == s.BatchRows || rows.Size() > int64(s.sizeLimit) {
				if err := s.cut(rows, func(rows int, value []byte) error { return s.deal(ctx, rows, value) }); err != nil {
					return err
				}
				gathered = arrowipc.NewGatherer(s.fields, s.Limits)
			}
		}
		if ended || s.Eager {
			if err := s.flushAll(ctx); err != nil || ended {
				return err
			}
		}
	}
}

// cut encodes a whole batch as messages within the size limit. One row is never cut: whether it
// fits, perhaps compressed, is for the broker to say.
func (s *sender) cut(b arrowipc.Batch, emit func(rows int, value []byte) error) error {
	value := s.encoder.Stream(nil, s.schema, b)
	room := max(s.sizeLimit-messageOverhead, 1)
	if len(value) <= room || b.Len == 1 {
		return emit(b.Len, value)
	}
	pieces := min(len(value)/room+1, b.Len)
	for i := range pieces {
		from, to := i*b.Len/pieces, (i+1)*b.Len/pieces
		piece := arrowipc.NewGatherer(s.fields, s.Limits)
		if err := piece.Add(b.Slice(from, to-from)); err != nil {
			return err
		}
		if err := s.cut(piece.Batch(), emit); err != nil {
			return err
		}
	}
	return nil
}

// deal queues a message for the next partition, when its time has come.
func (s *sender) deal(ctx context.Context, rows int, value []byte) error {
	if s.Rate > 0 {
		const never = 1e9 // seconds, within what a Duration holds
		due := s.started.Add(time.Duration(min(float64(s.queued)/s.Rate, never) * float64(time.Second)))
		if time.Until(due) > 0 {
			if err := s.flushAll(ctx); err != nil {
				return err
			}
			if err := wait.For(ctx, time.Until(due)); err != nil {
				return err
			}
		}
	}
	partition := s.turn
	s.turn, s.queued = (s.turn+1)%len(s.queues), s.queued+int64(rows)
	return s.enqueue(ctx, partition, rows, value)
}

func (s *sender) enqueue(ctx context.Context, partition, rows int, value []byte) error {
	q, size := &s.queues[partition], len(value)+messageOverhead
	if q.size+size > s.sizeLimit {
		if err := s.flush(ctx, partition); err != nil {
			return err
		}
	}
	q.messages = append(q.messages, pipeline.Message{Topic: s.Name, Partition: partition, Time: time.Now(), Value: value})
	q.rows, q.size = q.rows+rows, q.size+size
	return nil
}

func (s *sender) flushAll(ctx context.Context) error {
	for partition := range s.queues {
		if err := s.flush(ctx, partition); err != nil {
			return err
		}
	}
	return nil
}

// flush writes one partition at a time, so that a refusal for size means that nothing was written.
func (s *sender) flush(ctx context.Context, partition int) error {
	q := s.queues[partition]
	if q.rows == 0 {
		return nil
	}
	s.queues[partition] = queue{}
	err := s.retry(ctx, func(ctx context.Context) error { return s.Cluster.Produce(ctx, q.messages) })
	switch {
	case err == nil:
		s.sent.Rows, s.sent.Messages = s.sent.Rows+int64(q.rows), s.sent.Messages+int64(len(q.messages))
		return nil
	case !errors.Is(err, pipeline.ErrTooLarge):
		return err
	case q.rows == 1:
		return fmt.Errorf("a message of one row takes %d bytes, so raise the topic's max.message.bytes: %w", len(q.messages[0].Value), err)
	}
	// The limit is lower than the topic let us see.
	s.sizeLimit = min(s.sizeLimit, q.size/2)
	if err := s.cutAgain(ctx, partition, q.messages); err != nil {
		return err
	}
	return s.flush(ctx, partition)
}

func (s *sender) cutAgain(ctx context.Context, partition int, messages []pipeline.Message) error {
	decoder, err := arrowipc.NewDecoder(s.Limits, nil)
	if err != nil {
		return err
	}
	for _, message := range messages {
		batches, err := decoder.Decode(message.Value)
		if err != nil {
			return err
		}
		if err := s.cut(batches[0], func(rows int, value []byte) error { return s.enqueue(ctx, partition, rows, value) }); err != nil {
			return err
		}
	}
	return nil
}
