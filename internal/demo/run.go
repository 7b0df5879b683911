package demo

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/internal/wait"
)

const (
	pollEvery = 20 * time.Millisecond
	// patience is how long the demo waits for a stage that publishes nothing.
	patience = 5 * time.Minute
)

// Run sends rows until the duration is over or ctx ends, and writes what happens to out.
func (d *Demo) Run(ctx context.Context, out io.Writer) error {
	// The topology outlives ctx, so that an interrupted demo still ends with its result.
	alive, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	group, alive := errgroup.WithContext(alive)
	group.Go(func() error { return d.stage.Run(alive) })
	for partition := range partitions {
		group.Go(func() error { return d.consumer.follow(alive, partition) })
	}
	group.Go(func() error {
		defer stop()
		return d.perform(alive, ctx.Done(), newPrinter(out, d))
	})
	return group.Wait()
}

func (d *Demo) perform(ctx context.Context, interrupted <-chan struct{}, p *printer) error {
	p.introduce()
	streamed := make(chan struct{})
	group, streaming := errgroup.WithContext(ctx)
	group.Go(func() error { return p.narrate(streaming, streamed) })
	group.Go(func() error {
		defer close(streamed)
		return d.stream(streaming, interrupted)
	})
	if err := group.Wait(); err != nil {
		return err
	}
	if d.stage.Model() == nil {
		return p.abandon()
	}
	rowsIn, rowsOut := d.producer.sent.Load(), d.consumer.rows()
	scores, err := d.examine(ctx)
	if err != nil {
		return err
	}
	return p.conclude(rowsIn, rowsOut, scores)
}

// stream sends rows at the planned pace, and then waits for the stage to be done with them.
func (d *Demo) stream(ctx context.Context, interrupted <-chan struct{}) error {
	isInterrupted := func() bool {
		select {
		case <-interrupted:
			return true
		default:
			return false
		}
	}
	// A message is stamped with the time that it was due, so a busy machine changes no fading.
	start := time.Now()
	due := func() time.Time {
		return start.Add(time.Duration(float64(d.producer.sent.Load()) / d.plan.rate * float64(time.Second)))
	}
	for sent := int64(0); (d.plan.total == 0 || sent < d.plan.total) && !isInterrupted(); sent = d.producer.sent.Load() {
		count := int64(d.plan.messageRows)
		if d.plan.total > 0 {
			count = min(count, d.plan.total-sent)
		}
		if err := d.producer.send(ctx, int(count), due(), true); err != nil {
			return err
		}
		if err := d.await(ctx, func() bool { return d.backlog() < d.backlogLimit() || isInterrupted() }); err != nil {
			return err
		}
		select {
		case <-time.After(time.Until(due())):
		case <-interrupted:
		}
	}
	if err := d.await(ctx, func() bool { return d.stage.Model() != nil || isInterrupted() }); err != nil || d.stage.Model() == nil {
		return err
	}
	return d.await(ctx, func() bool { return d.backlog() == 0 && (d.hasLearnedAll() || isInterrupted()) })
}

// examine sends every row once more with no label, so that the last model projects them all and
// learns nothing, and scores the result.
func (d *Demo) examine(ctx context.Context) ([]holdout.Score, error) {
	first := d.producer.sent.Load()
	d.consumer.keep()
	for left := len(d.producer.stream.rows); left > 0; left -= d.plan.messageRows {
		if err := d.producer.send(ctx, min(left, d.plan.messageRows), time.Now(), false); err != nil {
			return nil, err
		}
	}
	if err := d.await(ctx, func() bool { return d.backlog() == 0 }); err != nil {
		return nil, err
	}
	sent := d.producer.stream.between(first, d.producer.sent.Load())
	published := slices.Clone(sent)
	for i := range published {
		published[i].Values = d.consumer.projection(first + int64(i))
	}
	return d.score(ctx, sent, published, peers)
}

func (d *Demo) backlog() int64 { return d.producer.sent.Load() - d.consumer.rows() }

// hasLearnedAll reports whether a refit has seen every labelled row.
func (d *Demo) hasLearnedAll() bool {
	model := d.stage.Model()
	return model.Rows()+model.Diagnostics.SkippedRows >= d.producer.labelled
}

func (d *Demo) await(ctx context.Context, done func() bool) error {
	for deadline := time.Now().Add(patience); !done(); _ = wait.For(ctx, pollEvery) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("the stage has not caught up in %v: %d rows went in and %d came out", patience, d.producer.sent.Load(), d.consumer.rows())
		}
	}
	return nil
}
