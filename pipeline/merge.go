package pipeline

import (
	"cmp"
	"slices"
	"time"

	"github.com/klproj/klproj/stats"
)

// vote is the support for one feature list over all partitions.
type vote struct {
	features       []string
	messages, rows int64
}

// count tallies the partitions' candidates, the best supported first.
func count(states []*state) []vote {
	var votes []vote
	for _, s := range states {
		s.mu.Lock()
		for _, c := range s.candidates {
			at := slices.IndexFunc(votes, func(v vote) bool { return sameFeatures(v.features, c.features) })
			if at < 0 {
				at, votes = len(votes), append(votes, vote{features: c.features})
			}
			votes[at].messages += c.messages
			votes[at].rows += c.set.Rows()
		}
		s.mu.Unlock()
	}
	slices.SortStableFunc(votes, func(a, b vote) int {
		return cmp.Or(cmp.Compare(b.messages, a.messages), cmp.Compare(b.rows, a.rows))
	})
	return votes
}

// merge returns the partitions' statistics under one feature list, faded to one instant. With
// them comes progress, the sum of the learned offsets: of two merges, the later has more.
func merge(states []*state, features []string, halfLife time.Duration) (all *stats.Set, progress int64, err error) {
	if all, err = stats.New(features); err != nil {
		return nil, 0, err
	}
	var now int64
	for _, s := range states {
		s.mu.Lock()
		now = max(now, s.clock.Now)
		s.mu.Unlock()
	}
	for _, s := range states {
		set, learned, at := s.snapshot(features)
		progress += learned
		if set == nil {
			continue
		}
		if factor := fading(at, now, halfLife); at > 0 && factor < 1 {
			if err := set.Fade(factor); err != nil {
				return nil, 0, err
			}
		}
		if err := all.Merge(set); err != nil {
			return nil, 0, err
		}
	}
	return all, progress, nil
}

// snapshot copies the statistics under a feature list, if there are any, with their cursor and
// the time that they are faded to.
func (s *state) snapshot(features []string) (set *stats.Set, learned, at int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.candidate(features); c != nil {
		set = c.set.Clone()
	}
	// A clock that has not started may age its own rows, though not those of other partitions.
	if at = s.clock.Now; at == 0 && len(s.clock.Recent) > 0 {
		at = slices.Max(s.clock.Recent)
	}
	return set, s.learned, at
}
