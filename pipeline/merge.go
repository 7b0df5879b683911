package pipeline

import (
	"cmp"
	"slices"
	"time"

	"github.com/klproj/klproj/projector/online"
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
		if s == nil {
			continue
		}
		s.mu.Lock()
		for _, c := range s.candidates {
			at := slices.IndexFunc(votes, func(v vote) bool { return sameFeatures(v.features, c.features) })
			if at < 0 {
				at, votes = len(votes), append(votes, vote{features: c.features})
			}
			votes[at].messages += c.messages
			votes[at].rows += c.learner.Rows()
		}
		s.mu.Unlock()
	}
	slices.SortStableFunc(votes, func(a, b vote) int {
		return cmp.Or(cmp.Compare(b.messages, a.messages), cmp.Compare(b.rows, a.rows))
	})
	return votes
}

// merged is what all partitions have learned under one feature list, faded to one instant.
type merged struct {
	*online.Learner
	// progress is the sum of the learned offsets: of two merges, the later has more.
	progress int64
	// ahead are the partitions whose timestamps lie too far in the future to be believed.
	ahead []int
}

// merge takes the partitions' states, with nil for one that is not known.
func merge(states []*state, features []string, o online.Options, now time.Time) (m merged, err error) {
	var shards []*online.Learner
	var partitions []int
	for partition, s := range states {
		if s == nil {
			continue
		}
		s.mu.Lock()
		m.progress += s.learned // a learner may get further before it is merged, but never falls back
		if c := s.candidate(features); c != nil {
			shards, partitions = append(shards, c.learner), append(partitions, partition)
		}
		s.mu.Unlock()
	}
	m.Learner, m.ahead, err = online.Merge(features, o, now, shards...)
	for i, shard := range m.ahead {
		m.ahead[i] = partitions[shard]
	}
	return m, err
}
