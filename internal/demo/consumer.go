package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/batch"
)

// published is a row that came out of the stage.
type published struct {
	position   int64
	projection []float64
}

// consumer reads the output topic, as a downstream service would, and keeps the newest rows.
type consumer struct {
	cluster pipeline.Cluster

	mu       sync.Mutex
	newest   []published // by position, wrapping around
	received int64       // distinct rows
	end      int64       // one past the greatest position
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
			sleep(ctx, pollEvery)
			continue
		}
		for _, message := range fetched.Messages {
			first, err := strconv.ParseInt(string(message.Key), 10, 64)
			if err == nil && first >= next {
				next, err = first+1, c.keep(codec, first, message.Value)
			}
			if err != nil {
				return fmt.Errorf("read output partition %d offset %d: %w", partition, message.Offset, err)
			}
		}
		offset = fetched.Next
	}
	return nil
}

func (c *consumer) keep(codec *batch.Codec, first int64, value []byte) error {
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
	values := slices.Clone(rows.Float64)
	for _, x := range rows.Float32 {
		values = append(values, float64(x))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	position := first
	for projection := range slices.Chunk(values, len(axes)) {
		// Partitions run at their own pace, so a row may come after one that is a lap ahead.
		if slot := &c.newest[position%int64(len(c.newest))]; slot.position <= position {
			*slot = published{position, projection}
		}
		position++
	}
	c.received += int64(rows.Len)
	c.end = max(c.end, position)
	return nil
}

func (c *consumer) rows() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.received
}

// recent returns what has arrived of the last count rows, as they were sent and as they came out.
func (c *consumer) recent(s stream, count int) (sent, projected []holdout.Row) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for position := max(c.end-int64(count), 0); position < c.end; position++ {
		if p := c.newest[position%int64(len(c.newest))]; p.position == position && p.projection != nil {
			row := s.at(position)
			sent = append(sent, row)
			row.Values = p.projection
			projected = append(projected, row)
		}
	}
	return sent, projected
}
