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
	return learn(s, rows, nil, []string{label}, 1), nil
}

// AddBatch learns rows of mixed classes, given one after another. Row i has the label
// labels[class[i]], or none if class[i] is negative. A class comes to exist when its
// first row is learned. After an error s is unchanged.
func AddBatch[T float32 | float64](s *Set, rows []T, class []int32, labels []string) (Tally, error) {
	return AddFaded(s, rows, class, labels, 1)
}

// AddFaded is [AddBatch] for rows that have already faded to a weight from 0 to 1.
func AddFaded[T float32 | float64](s *Set, rows []T, class []int32, labels []string, weight float64) (Tally, error) {
	if !(weight >= 0 && weight <= 1) {
		return Tally{}, fmt.Errorf("a row's weight must be from 0 to 1, not %v", weight)
	}
	if d := len(s.features); d == 0 || len(rows) != len(class)*d {
		return Tally{}, fmt.Errorf("%d values are not %d rows of %d features", len(rows), len(class), d)
	}
	for i, k := range class {
		if int(k) >= len(labels) {
			return Tally{}, fmt.Errorf("row %d has class %d, but there are %d labels", i, k, len(labels))
		}
	}
	return learn(s, rows, class, labels, significant(weight)), nil
}

// A batch is sorted by class a part at a time, of about this many values, so that
// a part is still in the cache when it is gathered.
const partValues = 1 << 17

// A group is the rows of one label in the part of a batch that is in hand.
type group struct {
	class      *class
	start, end int32 // in Set.sorted
}

// learn gathers each row into its class's block. With a nil index, all have the first label.
func learn[T kernel.Float](s *Set, rows []T, index []int32, labels []string, weight float64) Tally {
	s.groups = slices.Grow(s.groups[:0], len(labels))[:len(labels)]
	defer clear(s.groups)

	var tally Tally
	d := len(s.features)
	for part := range slices.Chunk(rows, max(partValues/max(d, 32), 256)*d) {
		s.keys = slices.Grow(s.keys[:0], len(part)/d)[:len(part)/d]
		if index == nil {
			clear(s.keys)
		} else {
			index = index[copy(s.keys, index):]
		}
		admit(s, part, labels, &tally)
		s.sortByClass()
		for _, k := range s.present {
			g := &s.groups[k]
			if s.sampleLimit > 0 {
				s.sampled += offer(g.class, part, s.sorted[g.start:g.end], weight, s.stream(labels[k]))
			}
			gather(g.class, part, s.sorted[g.start:g.end], weight, s.scratch)
			g.end = 0
		}
		if s.sampled > s.sampleLimit {
			s.trimSample()
		}
	}
	return tally
}

// admit decides what becomes of each row. It makes the keys of rows that are not
// to be learned negative, counts the others in their groups' ends, and lists those groups.
func admit[T kernel.Float](s *Set, rows []T, labels []string, tally *Tally) {
	d, allFinite := len(s.features), kernel.Bounded(rows)
	s.present = s.present[:0]
	for i, k := range s.keys {
		switch {
		case !allFinite && !kernel.Bounded(rows[i*d:][:d]):
			tally.NotFinite++
		case k < 0:
			tally.Unlabelled++
		case s.groups[k].class == nil && !s.find(k, labels[k]):
			tally.OverLimit++
		default:
			tally.Learned++
			if s.groups[k].end++; s.groups[k].end == 1 {
				s.present = append(s.present, k)
			}
			continue
		}
		s.keys[i] = -1
	}
}

// find gives group k the label's class, starting one if the limit allows.
func (s *Set) find(k int32, label string) bool {
	c, ok := s.classes[label]
	if !ok {
		if s.limit > 0 && len(s.classes) >= s.limit {
			return false
		}
		c = newClass(len(s.features))
		s.classes[strings.Clone(label)] = c // the label may be part of a large message
	}
	s.groups[k].class = c
	return true
}

// sortByClass finishes the counting sort that admit began.
func (s *Set) sortByClass() {
	var total int32
	for _, k := range s.present {
		g := &s.groups[k]
		g.start, g.end, total = total, total, total+g.end
	}
	s.sorted = slices.Grow(s.sorted[:0], int(total))[:total]
	groups, sorted := s.groups, s.sorted
	for i, k := range s.keys {
		if k >= 0 {
			sorted[groups[k].end] = int32(i)
			groups[k].end++
		}
	}
}

// gather adds the rows that index names to a class.
func gather[T kernel.Float](c *class, rows []T, index []int32, weight float64, scratch []float64) {
	c.rows += int64(len(index))
	if weight == 0 {
		return
	}
	if weight != c.blockWeight {
		c.flush(scratch)
		c.blockWeight = weight
	}
	for len(index) > 0 {
		if c.block == nil || c.block.Len() == c.block.Cap() {
			c.makeRoom(scratch)
		}
		n := min(len(index), c.block.Cap()-c.block.Len())
		kernel.Append(c.block, rows, index[:n])
		index = index[n:]
	}
}
