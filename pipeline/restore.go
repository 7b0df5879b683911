package pipeline

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/klproj/klproj/projector/online"
)

// headerStart, on each chunk and tombstone in the state topic, is an offset at or before the
// first chunk of its writer's newest checkpoint. A reader jumps there from the end of the log,
// so it reads one checkpoint however many the broker has yet to compact away.
const headerStart = "klproj.start"

// stored says where a checkpoint's chunks are.
type stored struct {
	Name      string `json:"name"`
	Partition int    `json:"partition"`
	Chunks    int    `json:"chunks"`
}

func checkpointPrefix(partition int) string { return fmt.Sprintf("checkpoint/%d/", partition) }

// search is one walk backwards through a partition of the state topic, for the newest whole
// checkpoint of one input partition.
type search struct {
	prefix    string
	learning  online.Options
	assembler assembler
	start     int64 // the lowest offset that a message pointed to

	// The results. The first three are nil or empty if no checkpoint is whole.
	checkpoint *checkpoint
	state      *state
	found      stored
	end        int64    // the end of the log when the search began
	seen       []stored // whole or not
	deleted    map[string]bool
	faults     []error // why checkpoints were passed over
}

// findCheckpoint searches a partition of the state topic from its end down to floor.
func (l *layout) findCheckpoint(ctx context.Context, partition, in int, floor int64) (*search, error) {
	start, end, err := l.cluster.Bounds(ctx, l.state.Name, in)
	if err != nil {
		return nil, err
	}
	s := &search{prefix: checkpointPrefix(partition), learning: l.learning(partition), start: end, end: end, deleted: map[string]bool{}}
	for to, step := end, int64(1); s.checkpoint == nil && to > start; {
		from := max(start, s.start)
		if s.start >= to {
			if to <= floor {
				break
			}
			from, step = max(start, floor, to-step), 2*step
		}
		if err := readRange(ctx, l.cluster, l.state.Name, in, from, to, s.visit); err != nil {
			return nil, err
		}
		to = from
	}
	for _, partial := range s.assembler.partial {
		if !s.deleted[partial.name] {
			s.faults = append(s.faults, partial.missing())
		}
	}
	if s.checkpoint == nil {
		return s, nil
	}
	return s, l.shape.admits(s.checkpoint.Shape, l.name)
}

func (s *search) visit(m Message) error {
	name, _, _ := splitChunkKey(m.Key)
	if !strings.HasPrefix(name, s.prefix) {
		return nil
	}
	if start, ok := headerNumber(m.Headers, headerStart); ok {
		s.start = min(s.start, start)
	}
	if m.Value == nil {
		s.deleted[name] = true
		return nil
	}
	chunks, _ := headerNumber(m.Headers, headerChunks)
	where := stored{name, m.Partition, int(min(max(chunks, 0), mostChunks))}
	if !slices.Contains(s.seen, where) {
		s.seen = append(s.seen, where)
	}

	whole, err := s.assembler.add(m)
	if whole != nil {
		err = s.take(whole, where)
	}
	if errors.Is(err, ErrRefused) {
		return err
	}
	if err != nil {
		s.faults = append(s.faults, err)
	}
	return nil
}

func (s *search) take(whole *record, where stored) error {
	checkpoint, state, err := decodeCheckpoint(whole.payload, s.learning)
	if err != nil {
		return fmt.Errorf("%q is unreadable: %w", whole.name, err)
	}
	s.checkpoint, s.state, s.found = checkpoint, state, where
	return nil
}

// live lists the checkpoints that the search met or heard of, and did not see deleted.
func (s *search) live() []stored {
	all := slices.Clone(s.seen)
	if s.checkpoint != nil {
		all = append(all, s.checkpoint.Older...)
	}
	return slices.DeleteFunc(all, func(c stored) bool { return s.deleted[c.Name] })
}
