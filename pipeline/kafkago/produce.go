package kafkago

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/produce"
	"github.com/segmentio/kafka-go/protocol/rawproduce"

	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

var encoders = sync.Pool{New: func() any { return new(encoder) }}

// outgoing is the record batch for one partition.
type outgoing struct {
	place
	*encoder
}

func (c *cluster) Produce(ctx context.Context, messages []pipeline.Message) error {
	batches := gather(messages)
	failures := make([]error, len(batches))
	var others sync.WaitGroup
	for i, batch := range batches {
		send := func() {
			if err := c.send(ctx, batch); err != nil {
				failures[i] = fmt.Errorf("write to topic %q partition %d: %w", batch.topic, batch.partition, err)
			}
			encoders.Put(batch.encoder)
		}
		if i < len(batches)-1 {
			others.Go(send)
		} else {
			send()
		}
	}
	others.Wait()
	// A declined batch implies that nothing else is wrong, so any other failure comes before it.
	var declined error
	for _, err := range failures {
		if fault.Declined(err) {
			declined = err
		} else if err != nil {
			return err
		}
	}
	return declined
}

// gather encodes the messages, one batch for each partition.
func gather(messages []pipeline.Message) []outgoing {
	var batches []outgoing
	now, at := time.Now(), 0
	for i := range messages {
		to := place{messages[i].Topic, messages[i].Partition}
		if at == len(batches) || batches[at].place != to {
			for at = 0; at < len(batches) && batches[at].place != to; {
				at++
			}
			if at == len(batches) {
				e, _ := encoders.Get().(*encoder)
				e.reset()
				batches = append(batches, outgoing{to, e})
			}
		}
		batches[at].add(&messages[i], now)
	}
	return batches
}

func (c *cluster) send(ctx context.Context, batch outgoing) error {
	data, err := batch.finish(c.compression)
	if err != nil {
		return err
	}
	if len(data) > maxRequestBytes {
		return fmt.Errorf("%w: %d bytes", pipeline.ErrTooLarge, len(data))
	}
	addr, err := c.leader(ctx, batch.topic, batch.partition)
	if err != nil {
		return err
	}
	const allReplicas = -1
	var sized io.Reader = &net.Buffers{binary.BigEndian.AppendUint32(nil, uint32(len(data))), data}
	reply, err := call[*produce.Response](ctx, c.pool, addr, &rawproduce.Request{
		Acks:    allReplicas,
		Timeout: millis(requestTimeout - 5*time.Second),
		Topics: []rawproduce.RequestTopic{{
			Topic: batch.topic,
			Partitions: []rawproduce.RequestPartition{{
				Partition: int32(batch.partition),
				RecordSet: protocol.RawRecordSet{Reader: sized},
			}},
		}},
	})
	if err == nil {
		if err = acknowledged(reply); err == nil {
			return nil
		}
		err = fmt.Errorf("broker %s: %d bytes: %w", addr, len(data), err)
	}
	return c.leaderFailed(ctx, batch.topic, batch.partition, err)
}

// maxRequestBytes is just under socket.request.max.bytes by default. A broker hangs up on a
// request over that, which would look like a passing fault for ever.
const maxRequestBytes = 100<<20 - 1024

func acknowledged(reply *produce.Response) error {
	if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions) != 1 {
		return errEmptyReply
	}
	result := reply.Topics[0].Partitions[0]
	detail := result.ErrorMessage
	if len(result.RecordErrors) > 0 {
		detail = result.RecordErrors[0].BatchIndexErrorMessage
	}
	return fault.Code(result.ErrorCode, "Write the topic", detail)
}
