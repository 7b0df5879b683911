package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/batch"
)

// consumer reads the output topic, as a downstream service would.
type consumer struct {
	cluster pipeline.Cluster

	mu       sync.Mutex
	received int64               // distinct rows
	kept     map[int64][]float64 // projections by position, once keep has been called
}

// follow reads one partition until ctx ends.
func (c *consumer) follow(ctx context.Context, partition int) error {
	codec, err := batch.NewCodec(batch.Options{Features: []string{"projection"}})
	if err != nil {
		return err
	}
	var offset, next int64 // next is the least position that is not a repeat
	for ctx.Err() == nil {
		fetched, err := c.cluster.Fetch(ctx, outputTopic, partition, offset)
		if errors.Is(err, pipeline.ErrOutOfRange) {
			return fmt.Errorf("read the output topic: %w", err)
		}
		if err != nil {
			_ = wait.For(ctx, pollEvery)
			continue
		}
		for _, message := range fetched.Messages {
			first, err := strconv.ParseInt(string(message.Key), 10, 64)
			if err == nil && first >= next {
				next, err = first+1, c.receive(codec, first, message.Value)
			}
			if err != nil {
				return fmt.Errorf("read output partition %d offset %d: %w", partition, message.Offset, err)
			}
		}
		offset = fetched.Next
	}
	return nil
}

func (c *consumer) receive(codec *batch.Codec, first int64, value []byte) error {
	if err := codec.Decode(value); err != nil {
		return err
	}
	axes, err := codec.Features()
	if err != nil {
		return err
	}
	rows, err := codec.Rows(axes)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.received += int64(rows.Len)
	if c.kept != nil {
		for projection := range slices.Chunk(kernel.Widen(rows.Float32), len(axes)) {
			c.kept[first] = projection
			first++
		}
	}
	return nil
}

func (c *consumer) rows() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.received
}

// keep makes the consumer hold on to the projections that come from now on.
func (c *consumer) keep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.kept = map[int64][]float64{}
}

func (c *consumer) projection(position int64) []float64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.kept[position]
}
