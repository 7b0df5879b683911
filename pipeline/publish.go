package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/klproj/klproj/config"
)

// publish sends a delivery in as few record batches as the topics allow, and recycles it.
func (p *partition) publish(ctx context.Context, publisher Publisher, d *delivery) error {
	limit := min(messageLimit(p.layout.output), messageLimit(p.layout.rejected))
	for from := 0; ; {
		run := d.messages[from:]
		if p.stage.settings.Delivery == config.AtLeastOnce {
			// With no transaction, one topic could take its part and see it again in the retry.
			run = run[:sameTopic(run)]
		}
		to := from + fitting(run, limit)
		if err := p.publishRange(ctx, publisher, d, from, to); err != nil {
			return err
		}
		if from = to; from == len(d.messages) {
			d.recycle()
			return nil
		}
	}
}

// sameTopic counts the leading messages that go to one topic.
func sameTopic(messages []Message) int {
	for i := range messages {
		if messages[i].Topic != messages[0].Topic {
			return i
		}
	}
	return len(messages)
}

// publishRange publishes some of a delivery's messages. If the broker refuses them, it narrows
// down to the one at fault and sends a reject in its place, so that the partition never wedges.
func (p *partition) publishRange(ctx context.Context, publisher Publisher, d *delivery, from, to int) error {
	next := d.next
	if to < len(d.results) {
		next = d.results[to].input.Offset
	}
	err := publisher.Publish(ctx, d.messages[from:to], next)
	switch {
	case err == nil:
		p.acknowledged.Store(next)
		p.reportPublished(d.results[from:to])
		return nil
	case from == to || !errors.Is(err, ErrTooLarge) && !errors.Is(err, ErrBadRecord):
		return err
	case to-from > 1:
		middle := (from + to) / 2
		if err := p.publishRange(ctx, publisher, d, from, middle); err != nil {
			return err
		}
		return p.publishRange(ctx, publisher, d, middle, to)
	}

	r := &d.results[from]
	switch {
	case r.reason == "":
		r.reason = fmt.Sprintf("its output of %d bytes could not be published: %v", d.messages[from].size(), err)
	case !r.bare:
		r.bare = true
		r.reason = fmt.Sprintf("its %d bytes are left out here, so read it in the input topic (%v); it was rejected because %s",
			r.input.size(), err, r.reason)
	default:
		return refuse("%s takes not even a note that %s was rejected: %v", p.layout.rejected.Name, source(r.input), err)
	}
	d.messages[from] = d.rejection(*r, p.layout)
	return p.publishRange(ctx, publisher, d, from, to)
}

func (p *partition) reportPublished(results []result) {
	var messages, rows, nullRows, tombstones int
	for _, r := range results {
		switch {
		case r.reason != "":
			p.stage.monitor.Rejected(p.number, r.input.Offset, r.reason)
			p.stage.rejectLog.Do(func() {
				p.stage.log.Warn("rejected a message", "partition", p.number, "offset", r.input.Offset,
					"to", p.layout.rejected.Name, "reason", r.reason)
			})
		case r.input.Value == nil:
			tombstones++
		default:
			messages, rows, nullRows = messages+1, rows+r.rows, nullRows+r.nullRows
		}
	}
	if len(results) > 0 {
		p.stage.monitor.Published(messages, rows, nullRows, tombstones)
		p.stage.monitor.Latency(time.Since(results[0].input.Time))
	}
}
