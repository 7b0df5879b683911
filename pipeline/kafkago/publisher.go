package kafkago

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/protocol/offsetcommit"
	"github.com/segmentio/kafka-go/protocol/offsetfetch"

	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

// commitDelay keeps commits off the data path: one covers all the publishes since the last.
const commitDelay = 500 * time.Millisecond

const nothingOwed = -1

// publisher delivers at least once: it commits an offset after the messages are acknowledged.
type publisher struct {
	generation *generation
	partition  int
	background context.Context
	stop       context.CancelFunc
	committer  sync.WaitGroup // runs while an offset is owed
	committing sync.Mutex     // held while the committer waits for the broker

	mu     sync.Mutex
	owed   int64
	failed error // why no commit can succeed
}

func newPublisher(g *generation, partition int) *publisher {
	background, stop := context.WithCancel(g.pool.alive)
	return &publisher{generation: g, partition: partition, background: background, stop: stop, owed: nothingOwed}
}

func (p *publisher) Publish(ctx context.Context, messages []pipeline.Message, next int64) error {
	p.mu.Lock()
	err := p.failed
	p.mu.Unlock()
	if err != nil {
		return err
	}
	if p.generation.over.Load() {
		return fmt.Errorf("publish for topic %q partition %d: %w", p.generation.topic, p.partition, pipeline.ErrFenced)
	}
	if err := p.generation.Produce(ctx, messages); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.owed == nothingOwed {
		p.committer.Go(p.commitSoon)
	}
	p.owed = next
	return nil
}

func (p *publisher) commitSoon() {
	for wait.For(p.background, commitDelay) == nil {
		p.committing.Lock()
		settled, _ := p.settle(p.background)
		p.committing.Unlock()
		if settled {
			return
		}
	}
}

// settle commits the offset that is owed, and tells whether that leaves nothing more to try.
func (p *publisher) settle(ctx context.Context) (settled bool, err error) {
	p.mu.Lock()
	owed, failed := p.owed, p.failed
	p.mu.Unlock()
	if owed == nothingOwed || failed != nil {
		return true, failed
	}
	err = p.generation.commit(ctx, p.partition, owed)
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case errors.Is(err, pipeline.ErrFenced), errors.Is(err, pipeline.ErrRefused):
		p.failed = err
	case err == nil && p.owed == owed:
		p.owed = nothingOwed
	default:
		return false, err
	}
	return true, err
}

func (p *publisher) Close(ctx context.Context) error {
	// Breaking off a commit would let it land after the last one, and move the offset back.
	defer context.AfterFunc(ctx, p.stop)()
	p.committing.Lock()
	p.stop()
	p.committing.Unlock()
	p.committer.Wait()
	_, err := p.settle(ctx)
	return err
}

func (g *generation) commit(ctx context.Context, partition int, offset int64) error {
	request := &offsetcommit.Request{
		GroupID:         g.group,
		MemberID:        g.member,
		GenerationID:    g.number,
		RetentionTimeMs: -1,
		Topics: []offsetcommit.RequestTopic{{
			Name: g.topic,
			Partitions: []offsetcommit.RequestPartition{
				{PartitionIndex: int32(partition), CommittedOffset: offset, CommittedLeaderEpoch: -1},
			},
		}},
	}
	err := g.withCoordinator(ctx, g.group, func(addr string) error {
		reply, err := call[*offsetcommit.Response](ctx, g.pool, addr, request)
		if err != nil {
			return err
		}
		if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions) != 1 {
			return errEmptyReply
		}
		return fault.Code(reply.Topics[0].Partitions[0].ErrorCode, readGroup+" and the topic", "")
	})
	if err != nil {
		return fmt.Errorf("commit offset %d of topic %q partition %d in group %q: %w", offset, g.topic, partition, g.group, err)
	}
	return nil
}

// committed returns the group's offset, or -1.
func (g *generation) committed(ctx context.Context, partition int) (offset int64, err error) {
	request := &offsetfetch.Request{
		GroupID: g.group,
		Topics:  []offsetfetch.RequestTopic{{Name: g.topic, PartitionIndexes: []int32{int32(partition)}}},
	}
	err = g.withCoordinator(ctx, g.group, func(addr string) error {
		reply, err := call[*offsetfetch.Response](ctx, g.pool, addr, request)
		if err != nil {
			return err
		}
		if err := fault.Code(reply.ErrorCode, readGroup, ""); err != nil {
			return err
		}
		if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions) != 1 {
			return errEmptyReply
		}
		offset = reply.Topics[0].Partitions[0].CommittedOffset
		return fault.Code(reply.Topics[0].Partitions[0].ErrorCode, "Describe the topic", "")
	})
	return offset, err
}
