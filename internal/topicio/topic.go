// Package topicio sends a file's rows to a Kafka topic, and prints a topic's rows.
package topicio

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline"
)

// Topic is a topic and the way to reach it.
type Topic struct {
	Cluster pipeline.Cluster
	Name    string
	// Patience is how long a passing fault may last. Zero waits for ever.
	Patience time.Duration
	Log      *slog.Logger
}

// retry repeats an attempt through passing faults, and says once why it is waiting.
func (t Topic) retry(ctx context.Context, attempt func(context.Context) error) error {
	const firstPause, longestPause = 50 * time.Millisecond, time.Second
	limited := ctx
	if t.Patience > 0 {
		var cancel context.CancelFunc
		limited, cancel = context.WithTimeout(ctx, t.Patience)
		defer cancel()
	}
	var fault error
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		err := attempt(limited)
		if err == nil || errors.Is(err, pipeline.ErrRefused) || errors.Is(err, pipeline.ErrTooLarge) || errors.Is(err, pipeline.ErrOutOfRange) {
			return err
		}
		if fault == nil || limited.Err() == nil { // a deadline of our own says less than the fault before it
			fault = err
		}
		if pause == 8*firstPause {
			t.Log.Warn("waiting for Kafka", "topic", t.Name, "reason", fault)
		}
		if wait.For(limited, pause) == nil {
			continue
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		return fmt.Errorf("gave up on topic %s after %v: %w", t.Name, t.Patience, fault)
	}
}

// describe says whether the topic exists, and if so what it is like.
func (t Topic) describe(ctx context.Context) (topic pipeline.Topic, exists bool, err error) {
	err = t.retry(ctx, func(ctx context.Context) (err error) {
		topic, err = t.Cluster.Topic(ctx, t.Name)
		if exists = err == nil; errors.Is(err, pipeline.ErrNoTopic) {
			return nil
		}
		return err
	})
	return topic, exists, err
}

// await describes the topic once it exists.
func (t Topic) await(ctx context.Context) (topic pipeline.Topic, err error) {
	err = t.retry(ctx, func(ctx context.Context) (err error) {
		if topic, err = t.Cluster.Topic(ctx, t.Name); err == nil && topic.Partitions == 0 {
			return pipeline.ErrNoTopic
		}
		return err
	})
	return topic, err
}
