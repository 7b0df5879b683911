package stats

import (
	"fmt"
	"math"

	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/internal/wire"
)

// The binary form, little-endian. A string is its length (uint32), then its bytes.
//
//	"KLST", format (uint32)
//	d (uint32), then d feature names
//	K (uint32), then K classes in the order of their labels:
//	    label, rows (int64), weight, divisor (float64)
//	    the mean's d high parts, then its d low parts (float64)
//	    the scatter's upper triangle, row by row: d(d+1)/2 float64
//	in format 2, the sample's limit and seed (int64), then for each class:
//	    the threshold (float64) and a count (uint32) of rows, the greatest key first:
//	        key, weight (float64), a byte that is 4 or 8, then d floats of that size
//	CRC-32C of all the above (uint32)
//
// A set that keeps no sample has format 1.
const (
	magic            = "KLST"
	formatMoments    = 1
	formatWithSample = 2
)

// encodedClassBytes leaves out the label.
func encodedClassBytes(d int) uint64 { return 8 * (3 + 2*uint64(d) + uint64(d)*uint64(d+1)/2) }

// MarshalBinary returns the set in a versioned, checksummed form that restores it exactly.
func (s *Set) MarshalBinary() ([]byte, error) {
	s.flush()
	d, format := len(s.features), formatMoments
	if s.sampleLimit > 0 {
		format = formatWithSample
	}
	w := wire.Begin(magic, format)
	w.Count(d)
	for _, name := range s.features {
		w.String(name)
	}
	w.Count(len(s.classes))

	size := 16 + s.sampled*(17+4*d)
	for label := range s.classes {
		size += 16 + len(label) + int(encodedClassBytes(d))
	}
	w.Grow(size)
	for _, label := range s.Labels() {
		c := s.classes[label]
		w.String(label)
		w.Ints(c.rows)
		w.Floats(c.weight, c.divisor)
		w.Floats(c.mean.high...)
		w.Floats(c.mean.low...)
		for i := range d {
			for j := i; j < d; j++ {
				w.Floats(c.scatter.At(i, j))
			}
		}
	}
	if format == formatWithSample {
		s.writeSample(w)
	}
	return w.Seal(), nil
}

func (s *Set) writeSample(w *wire.Writer) {
	w.Ints(int64(s.sampleLimit), int64(s.seed))
	for _, label := range s.Labels() {
		sample := &s.classes[label].sample
		w.Floats(sample.threshold)
		w.Count(sample.Len())
		for _, e := range sample.sorted() {
			w.Floats(e.key, e.weight)
			w.Row(e.values)
		}
	}
}

// UnmarshalBinary replaces the features, classes and sample of s with those that
// [Set.MarshalBinary] wrote. The memory it takes is in proportion to len(data),
// whatever data claims. After an error s is unchanged.
func (s *Set) UnmarshalBinary(data []byte) error {
	r, format, err := wire.Open(data, magic, formatWithSample)
	if err != nil {
		return err
	}
	set, err := readSet(r)
	if err == nil && format == formatWithSample {
		err = set.readSample(r)
	}
	if err == nil && r.Left() > 0 {
		err = fmt.Errorf("%d bytes follow the last class", r.Left())
	}
	if err != nil {
		return fmt.Errorf("the statistics are damaged: %w", err)
	}
	set.limit = s.limit
	*s = *set
	return nil
}

func readSet(r *wire.Reader) (*Set, error) {
	features := make([]string, r.Count(4))
	for i := range features {
		features[i] = string(r.Bytes())
	}
	classes := r.Count(4 + encodedClassBytes(len(features)))
	if r.Err != nil {
		return nil, r.Err
	}
	set, err := New(features)
	if err != nil {
		return nil, err
	}
	previous, rows := "", int64(0)
	for k := range classes {
		label := string(r.Bytes())
		if !r.Has(encodedClassBytes(len(features))) {
			return nil, r.Err
		}
		if k > 0 && label <= previous {
			return nil, fmt.Errorf("class %q is out of order", label)
		}
		c := readClass(r, len(features))
		if err := c.check(features); err != nil {
			return nil, fmt.Errorf("class %q: %w", label, err)
		}
		if c.weight != significant(c.weight) {
			return nil, fmt.Errorf("class %q: its weight is %v", label, c.weight)
		}
		if c.rows > math.MaxInt64-rows {
			return nil, errTooManyRows
		}
		set.classes[label], previous, rows = c, label, rows+c.rows
	}
	return set, nil
}

func readClass(r *wire.Reader, d int) *class {
	c := newClass(d)
	c.rows, c.weight, c.divisor = r.Int(), r.Float(), r.Float()
	r.Floats(c.mean.high)
	r.Floats(c.mean.low)
	for i := range d {
		for j := i; j < d; j++ {
			c.scatter.Set(i, j, r.Float())
		}
	}
	return c
}

func (s *Set) readSample(r *wire.Reader) error {
	d, limit := len(s.features), r.Int()
	s.sampleLimit, s.seed = int(limit), uint64(r.Int())
	for _, label := range s.Labels() {
		sample := &s.classes[label].sample
		sample.threshold = r.Float()
		r.Check(sample.threshold > 0, "a sample's threshold is not above 0")
		above := sample.threshold
		for range r.Count(17 + 4*uint64(d)) {
			e := entry{r.Float(), r.Float(), r.Row(d)}
			r.Check(e.key > 0 && e.key <= above, "a sampled row is out of order")
			r.Check(e.weight >= leastSampledWeight && e.weight <= 1 && kernel.Bounded(e.values), "a sampled row is out of range")
			sample.entries, above = append(sample.entries, e), e.key
		}
		s.sampled += sample.Len()
	}
	r.Check(limit > 0 && limit <= math.MaxInt32 && s.sampled <= s.sampleLimit, "the sample is beyond its limit")
	return r.Err
}
