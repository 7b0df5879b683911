package topicio

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline"
)

// TailOptions say which part of a topic to read.
type TailOptions struct {
	// FromStart begins at the oldest message, not after the newest.
	FromStart bool
	// UntilEnd stops at what were the ends of the partitions when it began, and reads them one
	// after another.
	UntilEnd bool
}

// span is the offsets of a partition that are still to be read.
type span struct {
	partition int
	next, end int64
}

// Tail passes a topic's committed messages to handle, one call at a time.
func (t Topic) Tail(ctx context.Context, o TailOptions, handle func([]pipeline.Message) error) error {
	topic, exists, err := t.describe(ctx)
	switch {
	case err != nil:
		return err
	case !o.UntilEnd:
		return t.follow(ctx, o.FromStart || !exists, handle)
	case !exists:
		return fmt.Errorf("topic %s: %w", t.Name, pipeline.ErrNoTopic)
	}
	spans := make([]span, topic.Partitions)
	for partition := range spans {
		if spans[partition], err = t.bounds(ctx, partition); err != nil {
			return err
		}
	}
	for i := 0; i < len(spans) && o.FromStart && err == nil; i++ {
		err = t.read(ctx, spans[i], handle)
	}
	return err
}

// follow reads every partition at once, those added later included, until ctx ends.
func (t Topic) follow(ctx context.Context, fromStart bool, handle func([]pipeline.Message) error) error {
	const lookEvery = 5 * time.Second
	var turn sync.Mutex
	inTurn := func(messages []pipeline.Message) error {
		turn.Lock()
		defer turn.Unlock()
		return handle(messages)
	}
	readers, ctx := errgroup.WithContext(ctx)
	readers.Go(func() error {
		for known := 0; ; fromStart = true {
			topic, err := t.await(ctx)
			for ; err == nil && known < topic.Partitions; known++ {
				var s span
				if s, err = t.bounds(ctx, known); err == nil {
					if !fromStart {
						s.next = s.end
					}
					s.end = math.MaxInt64
					readers.Go(func() error { return t.read(ctx, s, inTurn) })
				}
			}
			if err != nil {
				return err
			}
			if !fromStart {
				t.Log.Info("waiting for new messages; --from-start prints the earlier ones too", "topic", t.Name)
			}
			if err := wait.For(ctx, lookEvery); err != nil {
				return err
			}
		}
	})
	return readers.Wait()
}

func (t Topic) bounds(ctx context.Context, partition int) (span, error) {
	s := span{partition: partition}
	err := t.retry(ctx, func(ctx context.Context) (err error) {
		s.next, s.end, err = t.Cluster.Bounds(ctx, t.Name, partition)
		return err
	})
	return s, err
}

func (t Topic) read(ctx context.Context, s span, handle func([]pipeline.Message) error) error {
	for s.next < s.end {
		var fetched pipeline.Fetched
		err := t.retry(ctx, func(ctx context.Context) (err error) {
			fetched, err = t.Cluster.Fetch(ctx, t.Name, s.partition, s.next)
			if err == nil && s.end != math.MaxInt64 && fetched.Next <= s.next {
				return fmt.Errorf("partition %d gives nothing at offset %d, before its end at %d", s.partition, s.next, s.end)
			}
			return err
		})
		if errors.Is(err, pipeline.ErrOutOfRange) {
			fetched.Next, err = t.skipExpired(ctx, s)
		}
		if err != nil {
			return err
		}
		messages := fetched.Messages
		for len(messages) > 0 && messages[len(messages)-1].Offset >= s.end {
			messages = messages[:len(messages)-1]
		}
		if err := handle(messages); err != nil {
			return err
		}
		if s.next = fetched.Next; fetched.Release != nil {
			fetched.Release()
		}
	}
	return nil
}

// skipExpired returns the offset to go on from.
func (t Topic) skipExpired(ctx context.Context, s span) (int64, error) {
	now, err := t.bounds(ctx, s.partition)
	if err != nil {
		return 0, err
	}
	if now.next <= s.next {
		return 0, fmt.Errorf("partition %d of %s no longer reaches offset %d: the topic was cut back or made again", s.partition, t.Name, s.next)
	}
	t.Log.Warn("messages expired before they were read", "partition", s.partition, "messages", now.next-s.next)
	return now.next, nil
}
