package kafkago

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go/protocol/heartbeat"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

// generation is a member's share of the input between two rebalances.
type generation struct {
	*cluster
	group, topic string
	member       string
	number       int32
	partitions   []int
	assigned     int         // how many partitions were shared out, if this member leads the group
	over         atomic.Bool // the member is known to have lost its partitions
}

func (g *generation) Partitions() []int { return slices.Clone(g.partitions) }

// Member returns what a transaction needs to commit an offset in this generation.
func (g *generation) Member() (id string, generation int32) { return g.member, g.number }

// run calls work, and keeps the membership alive until it returns.
func (g *generation) run(ctx context.Context, work func(context.Context, pipeline.Assignment) error) error {
	working, end := context.WithCancel(ctx)
	defer end()
	alive, stop := context.WithCancel(context.WithoutCancel(ctx))
	var background sync.WaitGroup
	defer background.Wait()
	defer stop()
	defer g.over.Store(true)

	background.Go(func() { g.beat(alive, end) })
	if g.assigned > 0 {
		background.Go(func() { g.watchPartitions(alive, end) })
	}
	return work(working, g)
}

// beat sends heartbeats, and calls end when the generation has ended. It goes on through a
// rebalance, so that a member is not expelled while it finishes its work.
func (g *generation) beat(ctx context.Context, end func()) {
	for heard := time.Now(); wait.For(ctx, g.beatEvery()) == nil; {
		attempt, cancel := context.WithTimeout(ctx, g.sessionTimeout/2)
		err := g.heartbeat(attempt)
		cancel()
		switch {
		case err == nil:
			heard = time.Now()
		case errors.Is(err, kerr.RebalanceInProgress):
			end()
		case g.over.Load(), errors.Is(err, pipeline.ErrRefused), time.Since(heard) > g.sessionTimeout:
			end()
		}
	}
}

func (g *generation) beatEvery() time.Duration { return min(g.sessionTimeout/10, time.Second) }

func (g *generation) heartbeat(ctx context.Context) error {
	err := g.withCoordinator(ctx, g.group, func(addr string) error {
		request := &heartbeat.Request{GroupID: g.group, MemberID: g.member, GenerationID: g.number}
		reply, err := call[*heartbeat.Response](ctx, g.pool, addr, request)
		if err != nil {
			return err
		}
		return fault.Code(reply.ErrorCode, readGroup, "")
	})
	if errors.Is(err, pipeline.ErrFenced) && !errors.Is(err, kerr.RebalanceInProgress) {
		g.over.Store(true)
	}
	return err
}

// watchPartitions calls end when the topic has grown. The leader's rejoining starts a rebalance.
func (g *generation) watchPartitions(ctx context.Context, end func()) {
	for wait.For(ctx, 2*g.beatEvery()) == nil {
		if l, err := g.describe(ctx, g.topic); err == nil && len(l.leaders) > g.assigned {
			end()
			return
		}
	}
}

// Confirm asks the coordinator whether the partition is still this member's.
func (g *generation) Confirm(ctx context.Context, partition int) error {
	if !slices.Contains(g.partitions, partition) || g.over.Load() {
		return pipeline.ErrFenced
	}
	// Until this member rejoins, a rebalance cannot give its partitions to another.
	if err := g.heartbeat(ctx); !errors.Is(err, kerr.RebalanceInProgress) {
		return err
	}
	return nil
}

func (g *generation) Claim(ctx context.Context, partition int) (pipeline.Publisher, int64, error) {
	var published int64
	err := g.Confirm(ctx, partition)
	if err == nil {
		published, err = g.committed(ctx, partition)
	}
	if err != nil {
		return nil, 0, fmt.Errorf("claim topic %q partition %d in group %q: %w", g.topic, partition, g.group, err)
	}
	return newPublisher(g, partition), published, nil
}
