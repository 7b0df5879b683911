package stats

import (
	"cmp"
	"container/heap"
	"math"
	"slices"

	"github.com/klproj/klproj/internal/hash"
	"github.com/klproj/klproj/internal/kernel"
)

// leastSampledWeight drops a row from the sample after twenty half-lives.
const leastSampledWeight = 0x1p-20

// A SampleRow is one row of a class's sample.
type SampleRow struct {
	// Values is shared with the set, and must not be changed.
	Values []float64
	// Weight is what the row weighs in the class's moments, after fading.
	Weight float64
	// Chance is the probability that such a row is in the sample, so it stands for Weight/Chance.
	Chance float64
}

// KeepSample makes the set keep a random sample of the rows that it learns from now on: at most
// so many rows, shared equally by the classes that have enough. A rare class keeps all of its own.
// Zero discards the sample.
//
// The sample depends only on the seed and on each class's rows in their order, not on the batches
// that they came in. Give different seeds to sets that will be merged.
func (s *Set) KeepSample(rows int, seed uint64) {
	s.sampleLimit, s.seed = min(max(rows, 0), math.MaxInt32), seed
	s.trimSample()
}

// SampleRowBytes returns the memory that one row of the sample takes.
func SampleRowBytes(features int) int64 {
	const entry = 80                 // in a slice that may be half empty
	return entry + 9*int64(features) // the allocator rounds sizes up
}

// Sample returns the sampled rows of a class, in random order.
func (s *Set) Sample(label string) []SampleRow {
	c, ok := s.classes[label]
	if !ok {
		return nil
	}
	var rows []SampleRow
	for _, e := range c.sample.sorted() {
		rows = append(rows, SampleRow{e.values, e.weight, -math.Expm1(-e.weight * c.sample.threshold)})
	}
	return rows
}

// A reservoir is weighted sampling without replacement, after Efraimidis and Spirakis. Each row
// has a key, an exponential variate over its weight, and the sample is every row whose key is
// below the threshold. So the union of two samples, under the lower threshold, is a sample too.
type reservoir struct {
	entries   []entry // a heap, with the greatest key first
	threshold float64
}

type entry struct {
	key, weight float64
	values      []float64 // never changed, so copies of a set share them
}

func newReservoir() reservoir { return reservoir{threshold: math.Inf(1)} }

func (r *reservoir) Len() int           { return len(r.entries) }
func (r *reservoir) Less(i, j int) bool { return r.entries[i].key > r.entries[j].key }
func (r *reservoir) Swap(i, j int)      { r.entries[i], r.entries[j] = r.entries[j], r.entries[i] }
func (r *reservoir) Push(e any)         { r.entries = append(r.entries, e.(entry)) }

// Pop lowers the threshold to the key that it drops.
func (r *reservoir) Pop() any {
	last := len(r.entries) - 1
	r.threshold = min(r.threshold, r.entries[last].key)
	r.entries = slices.Delete(r.entries, last, last+1)
	return nil
}

// stream names the random numbers of a class's rows.
func (s *Set) stream(label string) uint64 { return hash.String(s.seed, label) }

// offer shows a class's sample the rows that index names, before they are counted, and returns how many it took.
func offer[T kernel.Float](c *class, rows []T, index []int32, weight float64, stream uint64) (taken int) {
	if weight < leastSampledWeight {
		return 0
	}
	d, bar := len(c.mean.high), c.sample.threshold*weight
	for n, i := range index {
		u := hash.Uniform(stream, uint64(c.rows)+uint64(n))
		if u >= bar { // the variate is at least u, so most rows need no logarithm
			continue
		}
		if key := -math.Log1p(-u) / weight; key < c.sample.threshold {
			heap.Push(&c.sample, entry{key, weight, kernel.Widen(rows[int(i)*d:][:d])})
			taken++
		}
	}
	return taken
}

func (r *reservoir) fade(factor float64) {
	r.threshold /= factor
	for i := range r.entries {
		r.entries[i].key /= factor
		r.entries[i].weight *= factor
	}
	r.drop(func(e entry) bool { return e.weight < leastSampledWeight })
}

func (r *reservoir) merge(other reservoir) {
	r.entries, r.threshold = append(r.entries, other.entries...), min(r.threshold, other.threshold)
	r.drop(func(e entry) bool { return e.key > r.threshold })
}

func (r *reservoir) drop(unwanted func(entry) bool) {
	r.entries = slices.DeleteFunc(r.entries, unwanted)
	heap.Init(r)
}

func (r *reservoir) clone() reservoir { return reservoir{slices.Clone(r.entries), r.threshold} }

func (r *reservoir) reordered(order []int) reservoir {
	out := r.clone()
	for i, e := range r.entries {
		out.entries[i].values = make([]float64, len(order))
		for j, from := range order {
			out.entries[i].values[j] = e.values[from]
		}
	}
	return out
}

// sorted returns the entries with the greatest key first, which is also a heap.
func (r *reservoir) sorted() []entry {
	return slices.SortedStableFunc(slices.Values(r.entries), func(a, b entry) int { return cmp.Compare(b.key, a.key) })
}

// trimSample drops rows from the fullest classes until the sample is within its limit. What is
// left does not depend on how often that was done.
func (s *Set) trimSample() {
	var full fullestFirst
	s.sampled = 0
	for _, c := range s.classes {
		if s.sampleLimit == 0 {
			c.sample = newReservoir()
		}
		if c.sample.Len() > 0 {
			full, s.sampled = append(full, &c.sample), s.sampled+c.sample.Len()
		}
	}
	for heap.Init(&full); s.sampled > s.sampleLimit; s.sampled-- {
		heap.Pop(full[0])
		heap.Fix(&full, 0)
	}
	for _, r := range full {
		if cap(r.entries) > 2*len(r.entries)+8 { // a class that once had the whole sample
			r.entries = slices.Clone(r.entries)
		}
	}
}

// fullestFirst is a heap of a fixed set of reservoirs.
type fullestFirst []*reservoir

func (f *fullestFirst) Len() int      { return len(*f) }
func (f *fullestFirst) Swap(i, j int) { (*f)[i], (*f)[j] = (*f)[j], (*f)[i] }
func (f *fullestFirst) Push(any)      {}
func (f *fullestFirst) Pop() any      { return nil }

func (f *fullestFirst) Less(i, j int) bool {
	a, b := (*f)[i].entries, (*f)[j].entries
	return len(a) > len(b) || len(a) == len(b) && len(a) > 0 && a[0].key > b[0].key
}
