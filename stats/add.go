package stats

import (
	"fmt"
	"slices"
	"strings"

	"github.com/klproj/klproj/internal/kernel"
)

// A Tally says what became of the rows of one call. Each row is counted once.
type Tally struct {
	// Learned rows are in the moments.
	Learned int
	// Unlabelled rows are finite and have no class.
	Unlabelled int
	// NotFinite rows, labelled or not, hold a NaN, an infinity or a magnitude
	// above 1e140, whose squares could not be summed safely.
	NotFinite int
	// OverLimit rows would have started a class beyond [Set.LimitClasses].
	OverLimit int
}

// Add learns rows of one class, given one after another. After an error s is unchanged.
func (s *Set) Add(label string, rows []float64) (Tally, error) {
	d := len(s.features)
	if d == 0 || len(rows)%d != 0 {
		return Tally{}, fmt.Errorf("%d values are not whole rows of %d features", len(rows), d)
	}
	return learn(s, rows, nil, []string{label}), nil
}

// AddBatch learns rows of mixed classes, given one after another. Row i has the label
// labels[class[i]], or none if class[i] is negative. A class comes to exist when its
// first row is learned. After an error s is unchanged.
func AddBatch[T float32 | float64](s *Set, rows []T, class []int32, labels []string) (Tally, error) {
	if d := len(s.features); d == 0 || len(rows) != len(class)*d {
		return Tally{}, fmt.Errorf("%d values are not %d rows of %d features", len(rows), len(class), d)
	}
	for i, k := range class {
		if int(k) >= len(labels) {
			return Tally{}, fmt.Errorf("row %d has class %d, but there are %d labels", i, k, len(labels))
		}
	}
	return learn(s, rows, class, labels), nil
}

// checkedRows are checked in one call, and are still in the cache when they are gathered.
const checkedRows = 16

// learn gathers each row into its class's block. With a nil index, all have the first label.
func learn[T kernel.Float](s *Set, rows []T, index []int32, labels []string) Tally {
	s.found = slices.Grow(s.found[:0], len(labels))[:len(labels)]
	defer clear(s.found)

	var tally Tally
	d, allFinite := len(s.features), false
	for i := range len(rows) / d {
		if i%checkedRows == 0 {
			allFinite = kernel.Bounded(rows[i*d : min((i+checkedRows)*d, len(rows))])
		}
		row, k := rows[i*d:][:d], int32(0)
		if index != nil {
			k = index[i]
		}
		switch {
		case !allFinite && !kernel.Bounded(row):
			tally.NotFinite++
		case k < 0:
			tally.Unlabelled++
		case s.found[k] == nil && !s.find(k, labels[k]):
			tally.OverLimit++
		default:
			c := s.found[k]
			if c.block == nil || c.block.Len() == c.block.Cap() {
				c.makeRoom(s.scratch)
			}
			kernel.Append(c.block, row)
			c.rows++
			tally.Learned++
		}
	}
	return tally
}

// find sets found[k] to the label's class, starting one if the limit allows.
func (s *Set) find(k int32, label string) bool {
	c, ok := s.classes[label]
	if !ok {
		if s.limit > 0 && len(s.classes) >= s.limit {
			return false
		}
		c = newClass(len(s.features))
		s.classes[strings.Clone(label)] = c // the label may be part of a large message
	}
	s.found[k] = c
	return true
}
