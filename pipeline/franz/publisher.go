package franz

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

const readGroup = "Read the group"

// publisher delivers one input partition's results, each call in one transaction.
type publisher struct {
	*assignment
	partition int
	id        string // the transactional ID

	client   *kgo.Client // nil after a failure
	stop     context.CancelFunc
	closed   chan struct{}
	producer int64
	epoch    int16
	copies   copies
}

func (p *publisher) Publish(ctx context.Context, messages []pipeline.Message, next int64) error {
	if p.client == nil {
		return fmt.Errorf("the publisher for topic %q partition %d is closed", p.topic, p.partition)
	}
	var declined error
	err := p.attempt(ctx, func(ctx context.Context) error {
		err := p.transact(ctx, messages, next)
		if fault.Declined(err) {
			// Starting again aborts what was written, and leaves no gap in the sequence numbers.
			declined = err
			return p.takeOver(ctx)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("publish topic %q partition %d up to offset %d: %w", p.topic, p.partition, next, err)
	}
	return declined
}

// Close has no offset to commit. A transaction that a failure left open is aborted by the next claim.
func (p *publisher) Close(context.Context) error {
	p.disconnect()
	return nil
}

// attempt bounds step in time. After a failure the producer is never used again, as its last
// request may still be on its way.
func (p *publisher) attempt(ctx context.Context, step func(context.Context) error) error {
	bounded, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	err := step(bounded)
	if err == nil {
		return nil
	}
	p.disconnect()
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case bounded.Err() != nil && !errors.As(err, new(*kerr.Error)):
		return fmt.Errorf("the brokers did not finish it within %v", attemptTimeout)
	}
	return err
}

func (p *publisher) disconnect() {
	if p.client != nil {
		p.stop()
		<-p.closed
		p.client = nil
	}
}

func (p *publisher) transact(ctx context.Context, messages []pipeline.Message, next int64) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, p.stop)()
	if err := p.client.BeginTransaction(); err != nil {
		return classify(err, p.writeID())
	}
	err := p.produce(ctx, messages)
	if err == nil {
		err = p.addOffset(ctx, next)
	}
	if errors.Is(err, pipeline.ErrFenced) || errors.Is(err, pipeline.ErrRefused) || errors.Is(err, pipeline.ErrNoTopic) {
		// Nobody may claim the partition soon, and readers wait for an open transaction.
		_ = p.end(ctx, false)
	}
	if err != nil {
		return err
	}
	if len(messages) == 0 {
		// franz-go sends nothing for a transaction in which it saw no record.
		if err := p.end(ctx, true); err != nil {
			return err
		}
	}
	return classify(p.client.EndTransaction(ctx, kgo.TryCommit), p.writeID())
}

func (p *publisher) produce(ctx context.Context, messages []pipeline.Message) error {
	var first atomic.Pointer[kgo.ProduceResult]
	note := func(r *kgo.Record, err error) {
		if err != nil {
			first.CompareAndSwap(nil, &kgo.ProduceResult{Record: r, Err: err})
		}
	}
	records := p.copies.of(messages)
	for i := range records {
		p.client.Produce(ctx, &records[i], note)
	}
	if err := p.client.Flush(ctx); err != nil {
		return err
	}
	failed := first.Load()
	if failed == nil {
		return nil
	}
	topic, partition := failed.Record.Topic, int(failed.Record.Partition)
	if !errors.As(failed.Err, new(*kerr.Error)) {
		// franz-go has no error code for a partition that it does not know, which may be new.
		if _, _, err := p.cluster.Bounds(ctx, topic, partition); errors.Is(err, pipeline.ErrNoTopic) {
			failed.Err = err
		}
	}
	return fmt.Errorf("write to topic %q partition %d: %w", topic, partition, classify(failed.Err, "Write the topic"))
}

// addOffset puts the group's next offset in the transaction. It names the epoch of the claim, so it
// also fails if franz-go has started again by itself and so lost part of the transaction.
func (p *publisher) addOffset(ctx context.Context, next int64) error {
	add := kmsg.AddOffsetsToTxnRequest{TransactionalID: p.id, ProducerID: p.producer, ProducerEpoch: p.epoch, Group: p.group}
	err := whileBusy(ctx, func() error {
		reply, err := add.RequestWith(ctx, p.client)
		if err != nil {
			return classify(err, readGroup)
		}
		return fault.Code(reply.ErrorCode, readGroup, "")
	})
	if err != nil {
		return err
	}
	commit := kmsg.TxnOffsetCommitRequest{
		TransactionalID: p.id, ProducerID: p.producer, ProducerEpoch: p.epoch, Group: p.group,
		Topics: []kmsg.TxnOffsetCommitRequestTopic{{
			Topic:      p.topic,
			Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{{Partition: int32(p.partition), Offset: next, LeaderEpoch: -1}},
		}},
	}
	commit.MemberID, commit.Generation = p.Member()
	return whileBusy(ctx, func() error {
		reply, err := commit.RequestWith(ctx, p.client)
		if err != nil {
			return classify(err, readGroup)
		}
		if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions) != 1 {
			return errEmptyReply
		}
		return fault.Code(reply.Topics[0].Partitions[0].ErrorCode, readGroup+" and the topic", "")
	})
}

func (p *publisher) end(ctx context.Context, commit bool) error {
	request := kmsg.EndTxnRequest{TransactionalID: p.id, ProducerID: p.producer, ProducerEpoch: p.epoch, Commit: commit}
	return whileBusy(ctx, func() error {
		reply, err := request.RequestWith(ctx, p.client)
		if err != nil {
			return classify(err, p.writeID())
		}
		return fault.Code(reply.ErrorCode, p.writeID(), "")
	})
}

func (p *publisher) writeID() string { return fmt.Sprintf("Write the transactional ID %q", p.id) }
