package stats

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
)

// A Set holds the moments of every class over one list of named features.
// Make one with [New], or by [Set.UnmarshalBinary] on the zero value.
//
// A Set is not safe for concurrent use, even by readers: it gathers rows into
// blocks, and a read first takes them into the moments. See [Set.Clone].
type Set struct {
	features []string
	classes  map[string]*class
	limit    int // on len(classes); 0 is none

	sampleLimit int // on the rows sampled, over all classes
	sampled     int // at least as many as there are
	seed        uint64

	scratch []float64 // one element for each feature

	// Memory for sorting a batch by class.
	groups  []group // one for each label
	present []int32 // the groups that have rows
	keys    []int32 // each row's group
	sorted  []int32 // the rows, group after group
}

// New returns an empty set over the features, which must be distinct.
func New(features []string) (*Set, error) {
	if len(features) == 0 {
		return nil, errors.New("statistics need at least one feature")
	}
	seen := make(map[string]bool, len(features))
	for _, name := range features {
		if seen[name] {
			return nil, fmt.Errorf("feature %q is named twice", name)
		}
		seen[name] = true
	}
	return &Set{features: slices.Clone(features), classes: map[string]*class{}, scratch: make([]float64, len(features))}, nil
}

// LimitClasses stops rows from starting a new class once there are n; such rows
// are tallied as OverLimit. Zero lifts the limit. [Set.Merge] and [Set.SetMoments]
// ignore it, and it is not part of the binary form.
func (s *Set) LimitClasses(n int) { s.limit = max(n, 0) }

// Features returns the names of the features, in the order of a row.
func (s *Set) Features() []string { return slices.Clone(s.features) }

// Labels returns the label of every class, sorted.
func (s *Set) Labels() []string { return slices.Sorted(maps.Keys(s.classes)) }

// Rows returns the number of rows learned, over all classes. Fading does not change it.
func (s *Set) Rows() int64 {
	var rows int64
	for _, c := range s.classes {
		rows += c.rows
	}
	return rows
}

// Weight returns the weight of a class without copying its [Moments], or zero if there is no such class.
func (s *Set) Weight(label string) float64 {
	c, ok := s.classes[label]
	if !ok {
		return 0
	}
	c.flush(s.scratch)
	return c.weight
}

// Remove forgets a class, if there is one with that label.
func (s *Set) Remove(label string) { delete(s.classes, label) }

// Fade multiplies the weight of everything learned so far by a factor from 0 to 1.
// Means and covariances stay as they are until new rows outweigh them.
//
// A factor below 1 ends each class's block, so fade in steps of many rows.
func (s *Set) Fade(factor float64) error {
	if !(factor >= 0 && factor <= 1) {
		return fmt.Errorf("a fading factor must be from 0 to 1, not %v", factor)
	}
	if factor == 1 {
		return nil
	}
	s.flush()
	for _, c := range s.classes {
		c.weight = significant(c.weight * factor)
		c.sample.fade(factor)
	}
	return nil
}

// significant rounds a weight to zero before products with it become subnormal and lose their precision.
func significant(weight float64) float64 {
	if weight < minWeight {
		return 0
	}
	return weight
}

// Merge adds what other has learned, as if s had seen those rows too. The two must
// have the same features, in any order. The samples merge too, within the limit of s.
// After an error s is unchanged.
func (s *Set) Merge(other *Set) error {
	order, err := s.orderIn(other)
	if err != nil {
		return err
	}
	if other.Rows() > math.MaxInt64-s.Rows() {
		return errTooManyRows
	}
	if other == s {
		other = s.Clone()
	}
	s.flush()
	other.flush()
	for label, theirs := range other.classes {
		if !slices.IsSorted(order) {
			theirs = theirs.reordered(order)
		}
		if ours, ok := s.classes[label]; ok {
			ours.merge(theirs, s.scratch)
		} else {
			s.classes[label] = theirs.clone()
		}
	}
	s.trimSample()
	return nil
}

// orderIn returns where other has each of the features of s.
func (s *Set) orderIn(other *Set) ([]int, error) {
	index := make(map[string]int, len(other.features))
	for i, name := range other.features {
		index[name] = i
	}
	order := make([]int, len(s.features))
	for i, name := range s.features {
		at, ok := index[name]
		if !ok {
			return nil, fmt.Errorf("cannot merge statistics that lack feature %q", name)
		}
		order[i] = at
	}
	if len(other.features) != len(s.features) {
		return nil, fmt.Errorf("cannot merge statistics of %d features into statistics of %d", len(other.features), len(s.features))
	}
	return order, nil
}

// Clone returns an independent copy. Until rows are added to the copy, reading it
// writes nothing, so any number of goroutines may read it, clone it or merge from it.
func (s *Set) Clone() *Set {
	s.flush()
	out := &Set{
		features: s.features, classes: make(map[string]*class, len(s.classes)), limit: s.limit,
		sampleLimit: s.sampleLimit, sampled: s.sampled, seed: s.seed, scratch: make([]float64, len(s.features)),
	}
	for label, c := range s.classes {
		out.classes[label] = c.clone()
	}
	return out
}

func (s *Set) flush() {
	for _, c := range s.classes {
		c.flush(s.scratch)
	}
}
