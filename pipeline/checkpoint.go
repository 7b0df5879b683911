package pipeline

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/projector/online"
	"github.com/klproj/klproj/stats"
)

const checkpointFormat = 2

// A checkpoint is one line of JSON, then each candidate's learner in its binary form. In format 1
// they were bare statistics, and the clock was in the JSON.
type checkpoint struct {
	Format int   `json:"format"`
	Shape  shape `json:"settings"`

	First      int64             `json:"first"`
	Learned    int64             `json:"learned"`
	Clock      *firstClock       `json:"clock,omitempty"`
	Fixed      bool              `json:"fixed"`
	PassedOver bool              `json:"passed_over"`
	Candidates []storedCandidate `json:"candidates"`

	// Published stands in for the group's offset if Kafka has none, or has let it expire.
	Published int64 `json:"published"`
	// HoldsRows is set unless sample-rows was 0.
	HoldsRows bool `json:"holds_rows,omitempty"`
	// Older lists the checkpoints that this one replaces, in case its writer dies before it
	// has deleted them.
	Older []stored `json:"older"`
}

// firstClock is a partition's time in format 1, in milliseconds. Now is zero until it has started.
type firstClock struct {
	Now    int64   `json:"now"`
	Recent []int64 `json:"recent"`
}

type storedCandidate struct {
	Messages int64 `json:"messages"`
	Bytes    int   `json:"bytes"`
}

// shape is the settings that a state depends on, beside the log.
type shape struct {
	Input    string        `json:"input"`
	InputID  string        `json:"input_id"`
	Label    string        `json:"label"`
	Features []string      `json:"features"`
	Exclude  []string      `json:"exclude"`
	HalfLife time.Duration `json:"half_life_ns"`
}

func shapeOf(s config.Settings, input Topic) shape {
	sorted := func(names []string) []string { return slices.Sorted(slices.Values(names)) }
	return shape{s.Input, input.ID, s.Label, sorted(s.Features), sorted(s.Exclude), s.HalfLife}
}

// admits refuses a state that other settings or another log shaped.
func (now shape) admits(then shape, name string) error {
	for _, setting := range []struct{ key, then, now string }{
		{"input", then.Input, now.Input},
		{"label", then.Label, now.Label},
		{"features", strings.Join(then.Features, ","), strings.Join(now.Features, ",")},
		{"exclude", strings.Join(then.Exclude, ","), strings.Join(now.Exclude, ",")},
		{"half-life", then.HalfLife.String(), now.HalfLife.String()},
	} {
		if setting.then != setting.now {
			return refuseSettings("the statistics of %q were learned with %s %q, and it is now %q: set it back, or give a new --name to learn afresh",
				name, setting.key, setting.then, setting.now)
		}
	}
	if then.InputID != "" && now.InputID != "" && then.InputID != now.InputID {
		return refuse("the input topic %q was deleted and made again, so the offsets and statistics of %q no longer apply: give a new --name to learn afresh",
			now.Input, name)
	}
	return nil
}

// encode adds a state to the checkpoint and writes both.
func (c *checkpoint) encode(s *state) ([]byte, error) {
	s.mu.Lock()
	c.Format, c.First, c.Learned, c.Fixed, c.PassedOver = checkpointFormat, s.first, s.learned, s.fixed, s.passedOver
	parts := [][]byte{nil, []byte("\n")}
	for _, each := range s.candidates {
		binary, err := each.learner.MarshalBinary()
		if err != nil {
			s.mu.Unlock()
			return nil, err
		}
		parts = append(parts, binary)
		c.Candidates = append(c.Candidates, storedCandidate{each.messages, len(binary)})
	}
	s.mu.Unlock()

	var err error
	parts[0], err = json.Marshal(c)
	return slices.Concat(parts...), err
}

func decodeCheckpoint(payload []byte, o online.Options) (*checkpoint, *state, error) {
	line, rest, _ := bytes.Cut(payload, []byte("\n"))
	var c checkpoint
	err := json.Unmarshal(line, &c)
	switch {
	case c.Format > checkpointFormat:
		return nil, nil, refuse("a checkpoint has format %d, and this klproj reads up to format %d: upgrade it", c.Format, checkpointFormat)
	case err != nil:
		return nil, nil, err
	case !c.plausible():
		return nil, nil, errors.New("its header contradicts itself")
	}
	s := &state{first: c.First, learned: c.Learned, fixed: c.Fixed, passedOver: c.PassedOver}
	for _, each := range c.Candidates {
		if each.Bytes < 0 || each.Bytes > len(rest) {
			return nil, nil, fmt.Errorf("it promises %d bytes of statistics and holds %d", each.Bytes, len(rest))
		}
		learner, err := c.restore(rest[:each.Bytes], o)
		if err != nil {
			return nil, nil, err
		}
		s.candidates = append(s.candidates, &candidate{learner.Features(), each.Messages, learner})
		rest = rest[each.Bytes:]
	}
	if len(rest) > 0 {
		return nil, nil, fmt.Errorf("%d bytes follow its statistics", len(rest))
	}
	return &c, s, nil
}

func (c *checkpoint) restore(data []byte, o online.Options) (*online.Learner, error) {
	if c.Format > 1 {
		return online.Restore(data, o)
	}
	set := new(stats.Set)
	if err := set.UnmarshalBinary(data); err != nil {
		return nil, err
	}
	return online.Resume(set, time.UnixMilli(cmp.Or(c.Clock.Now, slices.Max(append(c.Clock.Recent, 0)))), o)
}

func (c *checkpoint) plausible() bool {
	return c.Format >= 1 && (c.Format > 1 || c.Clock != nil && c.Clock.Now >= 0) &&
		0 <= c.First && c.First <= c.Learned && c.Published >= 0 &&
		len(c.Candidates) <= mostCandidates && (!c.Fixed || len(c.Candidates) == 1) &&
		!slices.ContainsFunc(c.Older, func(s stored) bool { return s.Chunks < 0 || s.Chunks > mostChunks })
}
