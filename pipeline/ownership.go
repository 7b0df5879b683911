package pipeline

import (
	"context"
	"errors"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/pipeline/batch"
)

func (s *Stage) newPartition(number int) (*partition, error) {
	codec, err := batch.NewCodec(s.reading)
	p := &partition{stage: s, number: number, shelf: shelf{partition: number}, codec: codec}
	p.acknowledged.Store(-1)
	return p, err
}

// restore readies a partition for a new generation. A state kept from the last one stays, unless
// another owner has since got further.
func (p *partition) restore(ctx context.Context, l *layout) error {
	p.layout = l
	shelfBefore := p.shelf
	found, err := p.shelf.refresh(ctx, l)
	if err == nil && found.state == nil && p.state == nil {
		found, err = p.restoreElsewhere(ctx, found)
	}
	if err != nil {
		p.shelf = shelfBefore // so that the next attempt searches again
		return err
	}

	log := p.stage.log.With("partition", p.number)
	switch {
	case found.state != nil && (p.state == nil || found.state.learned > p.state.learned):
		p.state, p.resume, p.model = found.state, found.checkpoint.Published, nil
		if p.shelf.adopt(found); found.checkpoint.HoldsRows && l.settings.SampleRows == 0 {
			p.shelf.discard()
		}
		if len(found.faults) > 0 {
			log.Warn("using an older checkpoint", "reason", errors.Join(found.faults...))
		}
		log.Info("restored a checkpoint", "learned", p.state.learned)
		for _, c := range p.state.candidates {
			p.stage.warnOfPoison(c.learner.Poisoned(), "partition", p.number)
		}
	case p.state == nil:
		start, _, err := l.cluster.Bounds(ctx, l.input.Name, p.number)
		if err != nil {
			p.shelf = shelfBefore
			return err
		}
		p.state, p.resume, p.unsaved = newState(start), start, true
		if len(found.faults) > 0 {
			log.Warn("no checkpoint is whole: learning again from the log", "offset", start, "reason", errors.Join(found.faults...))
		}
	}
	return nil
}

// restoreElsewhere looks through the rest of the state topic, for a partition whose home has
// moved because that topic gained partitions.
func (p *partition) restoreElsewhere(ctx context.Context, atHome *search) (*search, error) {
	// With fewer partitions the home was at most half the number, or the number itself.
	for in := range min(p.layout.state.Partitions, (p.number+1)/2) {
		if in == p.shelf.home {
			continue
		}
		found, err := p.layout.findCheckpoint(ctx, p.number, in, 0)
		if err != nil {
			return nil, err
		}
		if found.state != nil {
			p.shelf.note(found)
			return found, nil
		}
	}
	return atHome, nil
}

// claim sets the published cursor from the group's offset, and returns the partition's publisher.
func (p *partition) claim(ctx context.Context, assignment Assignment) (Publisher, error) {
	publisher, committed, err := assignment.Claim(ctx, p.number)
	if err != nil {
		return nil, err
	}
	p.published, p.held = committed, false
	if committed < 0 {
		p.published = p.resume
	}
	if committed < 0 && p.resume > p.state.first && p.acknowledged.Load() < 0 {
		p.stage.log.Warn("the group's offset has expired or was deleted: publishing from where the checkpoint had got to",
			"partition", p.number, "offset", p.resume)
	}
	if p.unsaved && committed > p.state.first {
		p.stage.log.Warn("the partition has been published before and has no checkpoint: learning it again, without any rows that have expired",
			"partition", p.number, "offset", p.state.first)
	}
	p.unsaved = false
	if err = p.checkPublished(ctx); err == nil && p.acknowledged.Load() > p.published {
		// The output arrived and its commit did not.
		p.published = p.acknowledged.Load()
		err = publisher.Publish(ctx, nil, p.published)
	}
	if err != nil {
		_ = publisher.Close(ctx) // err says more
		return nil, err
	}
	p.acknowledged.Store(p.published)
	return publisher, nil
}

// checkPublished refuses a group offset past the end of the log. Reading from the learned
// cursor would hide it, and every message up to it would go unpublished.
func (p *partition) checkPublished(ctx context.Context) error {
	l := p.layout
	_, end, err := l.cluster.Bounds(ctx, l.input.Name, p.number)
	if err != nil || p.published <= end {
		return err
	}
	// An open transaction also holds the stable end back.
	if _, err = l.cluster.Fetch(ctx, l.input.Name, p.number, p.published); errors.Is(err, ErrOutOfRange) {
		return p.pastTheEnd(p.published, end)
	}
	return err
}

func (p *partition) pastTheEnd(offset, end int64) error {
	return refuse("%s partition %d ends at offset %d, and %q had reached %d: the topic was deleted and made again, or lost messages; give a new --name to learn afresh",
		p.layout.input.Name, p.number, end, p.layout.name, offset)
}

// recoverPosition deals with a position that the log does not hold.
func (p *partition) recoverPosition(ctx context.Context, send func(*delivery)) error {
	l, position := p.layout, p.position()
	if err := l.checkInput(ctx); err != nil {
		return err
	}
	start, end, err := l.cluster.Bounds(ctx, l.input.Name, p.number)
	switch {
	case err != nil:
		return err
	case position > end:
		return p.pastTheEnd(position, end)
	case position >= start:
		return ErrOutOfRange // a broker that is catching up
	}

	// A topic that is only compacted loses nothing but values that later ones replace.
	if !hasPolicy(l.input, "compact") || hasPolicy(l.input, "delete") {
		if err := p.expired(min(p.state.learned, p.published), start); err != nil {
			return err
		}
	}
	p.held = false
	p.skipTo(start)
	d := newDelivery()
	d.next = p.published
	send(d)
	return nil
}

// expired reports that the messages from position up to start are gone, and refuses to go on
// unless a setting says to. The counts are of offsets, so they include transaction markers.
func (p *partition) expired(position, start int64) error {
	lost := start - position
	unlearned, unpublished := max(0, start-p.state.learned), max(0, start-p.published)
	p.stage.monitor.Expired(lost)
	if p.stage.settings.OnExpired == config.StopOnExpired {
		return refuse("%d messages of %s partition %d (offsets %d to %d) expired before the stage was done with them, %d not learned and %d not published: give --on-expired continue to go on without them",
			lost, p.layout.input.Name, p.number, position, start-1, unlearned, unpublished)
	}
	p.stage.log.Error("input messages expired before the stage was done with them; going on without them",
		"partition", p.number, "messages", lost, "from", position, "unlearned", unlearned, "unpublished", unpublished)
	return nil
}

// checkpoint saves the state, if it has changed. It may run beside the data path.
func (p *partition) checkpoint(ctx context.Context) (saved bool, err error) {
	size, err := p.shelf.save(ctx, p.layout, p.state, p.publishedSoFar())
	switch {
	case err != nil && ctx.Err() == nil:
		p.stage.monitor.CheckpointFailed()
	case size > 0:
		p.stage.monitor.Checkpointed(p.number, size)
		p.stage.log.Debug("checkpoint", "partition", p.number, "bytes", size)
	}
	return size > 0, err
}

func (p *partition) publishedSoFar() int64 {
	if offset := p.acknowledged.Load(); offset >= 0 {
		return offset
	}
	return p.resume
}
