package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/klproj/klproj/internal/wait"
)

const (
	// finishWithin bounds the work in hand at the end of a generation, and then its checkpoint.
	finishWithin = 10 * time.Second
	// firstCheckpoint is soon, and the next ones twice as far apart each time, so that a leader
	// elsewhere learns of a new partition's rows well before a whole period has passed.
	firstCheckpoint = 250 * time.Millisecond
)

// work runs the partition until ctx ends, then finishes what it has in hand and checkpoints.
func (p *partition) work(ctx context.Context, assignment Assignment, leading bool) error {
	defer p.stage.monitor.Released(p.number)
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return p.checkpointOnTimer(running, leading) })
	group.Go(func() error { return p.consume(running, assignment) })
	err := group.Wait()
	if errors.Is(err, ErrFenced) {
		return err
	}

	finishing, cancel := context.WithTimeout(context.WithoutCancel(ctx), finishWithin)
	defer cancel()
	if _, failed := p.checkpoint(finishing); failed != nil && !errors.Is(err, ErrRefused) {
		p.stage.log.Warn("no last checkpoint: the next owner will learn again from the one before", "partition", p.number, "reason", failed)
	}
	return err
}

func (p *partition) checkpointOnTimer(ctx context.Context, leading bool) error {
	period := p.stage.settings.CheckpointEvery
	interval := period
	if !leading && p.stage.models.decision.Load().newest == nil {
		interval = min(period, firstCheckpoint)
	}
	for wait.For(ctx, interval) == nil {
		var saved bool
		err := p.stage.retry(ctx, fmt.Sprintf("checkpoint partition %d", p.number), func() (err error) {
			saved, err = p.checkpoint(ctx)
			return err
		})
		if err != nil {
			return err
		}
		if saved {
			interval = min(period, 2*interval)
		}
	}
	return ctx.Err()
}

// consume claims the partition and pumps it, and does so again after each passing fault.
func (p *partition) consume(ctx context.Context, assignment Assignment) error {
	finishing, cancel := outlive(ctx, finishWithin)
	defer cancel()
	trouble := outage{stage: p.stage, task: fmt.Sprintf("publish partition %d", p.number)}
	defer trouble.forget()
	for {
		publisher, err := p.claim(ctx, assignment)
		if err == nil {
			err = p.pump(ctx, finishing, publisher, trouble.end)
			if failed := publisher.Close(finishing); failed != nil && ctx.Err() != nil {
				p.stage.log.Warn("the last offset was not committed, so some messages may be published again", "partition", p.number, "reason", failed)
			}
		}
		if !passing(err) {
			return err
		}
		if errors.Is(err, ErrNoTopic) && p.layout.destinationDeleted(ctx) {
			p.stage.log.Warn("a topic was deleted: rejoining the group to make it again", "reason", err)
			return err
		}
		if err := trouble.pause(ctx, err); err != nil {
			return err
		}
	}
}

// pump overlaps fetching, computing and publishing. Each hands on one piece at a time, so a slow
// broker holds the others back and memory stays bounded. When ctx ends, publishing goes on
// under finishing. working is called on each sign that publishing is in order.
func (p *partition) pump(ctx, finishing context.Context, publisher Publisher, working func()) error {
	computing, stop := context.WithCancel(ctx)
	defer stop()
	queue, computed := make(chan *delivery, 1), make(chan error, 1)
	go func() {
		defer close(queue)
		computed <- p.compute(computing, func(d *delivery) { queue <- d })
	}()

	// With nothing to publish there is no other sign.
	quiet := time.NewTimer(2 * longestPause)
	defer quiet.Stop()
	var failed error
	for {
		select {
		case <-quiet.C:
			working()
		case d, more := <-queue:
			if !more {
				return firstCause(failed, <-computed)
			}
			if quiet.Stop(); failed != nil {
				continue
			}
			if failed = p.publish(finishing, publisher, d); failed != nil {
				stop()
			} else {
				working()
			}
		}
	}
}

// firstCause prefers an error that ends the stage to one that will pass.
func firstCause(a, b error) error {
	if a == nil || errors.Is(b, ErrRefused) {
		return b
	}
	return a
}

func (p *partition) compute(ctx context.Context, send func(*delivery)) error {
	for {
		err := p.computeFrom(ctx, p.position(), send)
		if errors.Is(err, ErrOutOfRange) {
			err = p.recoverPosition(ctx, send)
		}
		if err != nil {
			return err
		}
	}
}

// computeFrom handles fetches in order, while the next is on its way. It returns nil when the
// position has moved elsewhere.
func (p *partition) computeFrom(ctx context.Context, from int64, send func(*delivery)) error {
	fetching, stop := context.WithCancel(ctx)
	fetches := make(chan Fetched)
	var failed error
	go func(from int64) {
		defer close(fetches)
		failed = p.fetch(fetching, from, fetches)
	}(from)
	defer func() {
		stop()
		for range fetches { // until the fetcher has ended
		}
	}()

	for fetched := range fetches {
		if err := p.handle(from, fetched, send); err != nil {
			return err
		}
		if from = fetched.Next; p.position() != from {
			return nil
		}
	}
	return failed
}

func (p *partition) fetch(ctx context.Context, from int64, fetches chan<- Fetched) error {
	l := p.layout
	trouble := outage{stage: p.stage, task: fmt.Sprintf("read partition %d", p.number)}
	defer trouble.forget()
	for {
		fetched, err := l.cluster.Fetch(ctx, l.input.Name, p.number, from)
		if err == nil && trouble.wait > 0 {
			// The fault may have been the topic's deletion.
			err = l.checkInput(ctx)
		}
		switch {
		case err == nil:
			trouble.end()
			select {
			case fetches <- fetched:
				from = fetched.Next
			case <-ctx.Done():
				return ctx.Err()
			}
		case errors.Is(err, ErrOutOfRange) || !passing(err):
			return err
		default:
			if err := trouble.pause(ctx, err); err != nil {
				return err
			}
		}
	}
}

// outlive returns a context that ends some time after ctx does.
func outlive(ctx context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		_ = wait.For(longer, grace)
		cancel()
	})
	return longer, func() { stop(); cancel() }
}
