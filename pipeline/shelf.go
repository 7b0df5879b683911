package pipeline

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// shelf is what a partition's owner knows of that partition's checkpoints. It keeps the newest
// two, so that damage to one costs little, and deletes the rest.
type shelf struct {
	partition int
	home      int   // the partition of the state topic that they go to
	read      int64 // the shelf knows of everything in home below this offset

	newest   stored
	newestAt int64
	saved    *savedAt // nil if the log's newest checkpoint is not known to be ours
	older    []stored // to delete once another checkpoint is whole
}

// savedAt tells one state of a partition from another.
type savedAt struct {
	learned, published int64
	fixed              bool
}

// refresh takes in what others have written since the shelf last looked: a former owner, or a
// stale one that has not yet noticed.
func (sh *shelf) refresh(ctx context.Context, l *layout) (*search, error) {
	if home := l.home(sh.partition); home != sh.home {
		sh.home, sh.read, sh.saved = home, 0, nil
	}
	found, err := l.findCheckpoint(ctx, sh.partition, sh.home, sh.read)
	if err != nil {
		return nil, err
	}
	sh.note(found)
	sh.read = found.end
	return found, nil
}

func (sh *shelf) note(found *search) {
	for _, c := range found.live() {
		if c != sh.newest && !slices.Contains(sh.older, c) {
			sh.older = append(sh.older, c)
			sh.saved = nil
		}
	}
}

// adopt records that the owner's state is now that of the checkpoint found.
func (sh *shelf) adopt(found *search) {
	if sh.newest != (stored{}) {
		sh.older = append(sh.older, sh.newest)
	}
	sh.older = slices.DeleteFunc(sh.older, func(c stored) bool { return c == found.found })
	sh.newest, sh.newestAt, sh.saved = found.found, found.start, nil
	if found.found.Partition == sh.home && len(found.faults) == 0 {
		sh.saved = &savedAt{found.state.learned, found.checkpoint.Published, found.state.fixed}
	}
}

// discard has the next save write a checkpoint, and delete all the others.
func (sh *shelf) discard() {
	sh.older, sh.newest, sh.saved = append(sh.older, sh.newest), stored{}, nil
}

// current tells whether the newest checkpoint holds this state, and is still quick to find.
// Where partitions share a home, a busy one buries the checkpoint of an idle one.
func (sh *shelf) current(s *state, published int64, l *layout) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	sharers := (l.input.Partitions + l.state.Partitions - 1) / l.state.Partitions
	buried := sharers > 1 && sh.read-sh.newestAt > int64(4*sh.newest.Chunks*sharers)
	return sh.saved != nil && *sh.saved == savedAt{s.learned, published, s.fixed} && !buried
}

// save writes a checkpoint if the newest is out of date, and returns its size.
func (sh *shelf) save(ctx context.Context, l *layout, s *state, published int64) (int, error) {
	if _, err := sh.refresh(ctx, l); err != nil || sh.current(s, published, l) {
		return 0, err
	}
	c := checkpoint{Shape: l.shape, Published: published, Older: sh.older, HoldsRows: l.settings.SampleRows > 0}
	if sh.newest != (stored{}) {
		c.Older = append(slices.Clone(sh.older), sh.newest)
	}
	payload, err := c.encode(s)
	if err != nil {
		return 0, fmt.Errorf("encoding the statistics: %w", err)
	}
	// Rows of a topic made again under the same name must never get into a checkpoint.
	if err := l.checkInput(ctx); err != nil {
		return 0, err
	}

	id, start := newRecordID(), []Header{numberHeader(headerStart, sh.read)}
	r := record{name: checkpointPrefix(sh.partition) + id, payload: payload, headers: start}
	chunks := r.chunks(id, l.state, sh.home)
	if err := produceAll(ctx, l.cluster, l.state, chunks); err != nil {
		return 0, err
	}
	tombstones := sh.tombstones(l, start)
	obsolete := len(sh.older)
	sh.older, sh.newest, sh.newestAt = c.Older, stored{r.name, sh.home, len(chunks)}, sh.read
	sh.saved = &savedAt{c.Learned, published, c.Fixed}
	sh.read += int64(len(chunks))

	if err := produceAll(ctx, l.cluster, l.state, tombstones); err != nil {
		return 0, err
	}
	sh.older = sh.older[obsolete:]
	for _, m := range tombstones {
		if m.Partition == sh.home {
			sh.read++
		}
	}
	return len(payload), nil
}

func (sh *shelf) tombstones(l *layout, start []Header) []Message {
	var messages []Message
	for _, c := range sh.older {
		if c.Partition < 0 || c.Partition >= l.state.Partitions {
			continue
		}
		for i := range c.Chunks {
			m := Message{Topic: l.state.Name, Partition: c.Partition, Time: time.Now(), Key: chunkKey(c.Name, i)}
			if c.Partition == sh.home {
				m.Headers = start
			}
			messages = append(messages, m)
		}
	}
	return messages
}
