package pipeline

import (
	"cmp"
	"slices"
	"sync"

	"github.com/klproj/klproj/projector/online"
)

// mostCandidates bounds the feature lists that a partition learns under before the first model.
const mostCandidates = 4

// state is what has been learned from one partition. It is a function of the partition's
// messages from first up to learned, and of nothing else: so it is never rolled back, and any
// copy of it is right, whoever made it.
//
// One goroutine changes it, holding mu. Others hold mu to read it.
type state struct {
	mu      sync.Mutex
	first   int64
	learned int64

	// Until the first model fixes the feature list, messages are learned under the list that
	// each suggests, so that an odd one does not decide it. After that there is one candidate.
	candidates []*candidate
	fixed      bool
	// passedOver is set if some message went unlearned that a fixed list might have taken.
	passedOver bool
}

// candidate is the learner under one feature list.
type candidate struct {
	features []string
	messages int64
	learner  *online.Learner
}

func newState(first int64) *state {
	return &state{first: first, learned: first}
}

func newCandidate(features []string, o online.Options) (*candidate, error) {
	learner, err := online.New(features, o)
	return &candidate{features: features, learner: learner}, err
}

// sameFeatures compares two lists as sets, since features are matched by name.
func sameFeatures(a, b []string) bool {
	return slices.Equal(a, b) ||
		len(a) == len(b) && slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

func (s *state) candidate(features []string) *candidate {
	for _, c := range s.candidates {
		if sameFeatures(c.features, features) {
			return c
		}
	}
	return nil
}

// admit returns the candidate for a feature list, making room for it if it is new.
func (s *state) admit(features []string, o online.Options) (*candidate, error) {
	if c := s.candidate(features); c != nil {
		return c, nil
	}
	c, err := newCandidate(slices.Clone(features), o)
	if err != nil {
		return nil, err
	}
	if len(s.candidates) == mostCandidates {
		rarest := slices.MinFunc(s.candidates, func(a, b *candidate) int { return cmp.Compare(a.messages, b.messages) })
		s.candidates = slices.DeleteFunc(s.candidates, func(c *candidate) bool { return c == rarest })
		s.passedOver = true
	}
	s.candidates = append(s.candidates, c)
	return c, nil
}

// fix puts the state under the models' feature list. If that list would have read some message
// differently, the state starts again from its first offset, and fix says so.
func (s *state) fix(features []string, o online.Options) (relearn bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fixed && slices.Equal(s.candidates[0].features, features) {
		return false, nil
	}
	only, err := newCandidate(features, o)
	if err != nil {
		return false, err
	}
	match := s.candidate(features)
	relearn = s.passedOver || slices.ContainsFunc(s.candidates, func(c *candidate) bool { return c != match })
	if relearn {
		s.learned = s.first
	} else if match != nil {
		only.messages = match.messages
		if only.learner, err = match.learner.Reorder(features); err != nil {
			return false, err
		}
	}
	s.candidates, s.fixed, s.passedOver = []*candidate{only}, true, false
	return relearn, nil
}

// advance moves the learned cursor over offsets that hold nothing to learn.
func (s *state) advance(offset int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.learned = max(s.learned, offset)
}

// cursor returns learned, for a goroutine other than the one that moves it.
func (s *state) cursor() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.learned
}
