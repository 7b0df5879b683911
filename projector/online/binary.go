package online

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/internal/wire"
	"github.com/klproj/klproj/stats"
)

// The binary form, little-endian. A number is an int64 or a float64, and a count is a uint32.
//
//	"KLOL", format (uint32)
//	the length (int64) and the binary form of the statistics, which name the d features
//	unscreened (0 or 1)
//	the clock: now, behind, onTime, left, a count of recent timestamps and each of them
//	a count of classes, in the order of their labels: label, weight, rows, streak
//	the screen: age, seen, pressure, pressureAt, four signatures
//	    the recent and the older profile: rows, measured, refusedRows, then d each of
//	        low, high, mean, squares and refused
//	    the discarded: rows, skipped, and a count of features: index, rows, largest value
//	    a count of held rows: label, weight, learned (0 or 1), values as in the sample
//	CRC-32C of all the above (uint32)
const (
	magic  = "KLOL"
	format = 1
	// mostCount keeps sums of stored counts from overflowing.
	mostCount = 1 << 53
)

// MarshalBinary returns the learner's state in a versioned, checksummed form. Unless
// [Options.SampleRows] is zero, that holds rows. It holds neither the options nor a model.
func (l *Learner) MarshalBinary() ([]byte, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	statistics, err := l.set.MarshalBinary()
	if err != nil {
		return nil, err
	}
	s, c := &l.screen, &l.clock
	w := wire.Begin(magic, format)
	w.Grow(len(statistics) + 8*(len(l.features)+8)*(len(s.held)+16))
	w.Ints(int64(len(statistics)))
	*w = append(*w, statistics...)
	w.Ints(flag(l.unscreened), c.now, c.behind, c.onTime, c.left)
	w.Count(len(c.recent))
	w.Ints(c.recent...)
	w.Count(len(l.classes))
	for _, label := range slices.Sorted(maps.Keys(l.classes)) {
		w.String(label)
		w.Floats(l.classes[label].weight)
		w.Ints(l.classes[label].rows, l.classes[label].streak)
	}
	s.write(w)
	return w.Seal(), nil
}

func flag(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

func (s *screen) write(w *wire.Writer) {
	w.Floats(s.age)
	w.Ints(s.seen)
	w.Floats(s.pressure)
	w.Ints(s.pressureAt)
	for _, signature := range s.signatures {
		w.Ints(int64(signature))
	}
	for _, p := range []*profile{&s.recent, &s.older} {
		w.Ints(p.rows, p.measured, p.refusedRows)
		w.Floats(slices.Concat(p.low, p.high, p.mean, p.squares)...)
		w.Ints(p.refused...)
	}
	w.Ints(s.discarded.rows, s.discarded.skipped)
	w.Count(len(s.discarded.features))
	for _, j := range slices.Sorted(maps.Keys(s.discarded.features)) {
		w.Ints(int64(j), s.discarded.features[j].rows)
		w.Floats(s.discarded.features[j].largest)
	}
	w.Count(len(s.held))
	for _, row := range s.held {
		w.String(row.label)
		w.Floats(row.weight)
		w.Ints(flag(row.learned))
		w.Row(row.values)
	}
}

// Restore returns the learner that [Learner.MarshalBinary] saved. With the same options it goes on
// exactly as that one would have. A lower SampleRows trims the sample, and zero discards every row.
func Restore(data []byte, o Options) (*Learner, error) {
	opened, _, err := wire.Open(data, magic, format)
	if err != nil {
		return nil, err
	}
	r, set := reader{opened}, new(stats.Set)
	if err := set.UnmarshalBinary(r.Take(uint64(r.Int()))); err != nil {
		return nil, err
	}
	l, err := newLearner(set, o)
	if err != nil {
		return nil, err
	}
	l.unscreened = r.number(1) == 1
	l.clock = clock{now: r.number(math.MaxInt64), behind: r.number(mostCount), onTime: r.number(mostOnTime), left: r.number(math.MaxInt64)}
	for range r.Count(8) {
		l.clock.recent = append(l.clock.recent, r.number(math.MaxInt64))
	}
	r.Check(len(l.clock.recent) <= witnesses, "the clock has too many timestamps")
	for range r.Count(28) {
		c := &class{string(r.Bytes()), r.amount(mostCount), r.number(mostCount), r.number(mostCount)}
		l.classes[c.label] = c
	}
	r.screen(&l.screen)
	labels := set.Labels()
	for _, row := range l.screen.held {
		labels = append(labels, row.label)
	}
	r.Check(!slices.ContainsFunc(labels, func(label string) bool { return l.classes[label] == nil }), "a class is missing")
	if r.Check(r.Left() == 0, "more bytes follow the last row"); r.Err != nil {
		return nil, fmt.Errorf("the statistics are damaged: %w", r.Err)
	}
	// The rows that are held were reported before they were saved.
	l.screen.unreported, l.screen.unreviewed = slices.Clone(l.screen.held), len(l.screen.held)
	l.report(new(Tally))
	return l, nil
}

// reader refuses what no learner could have written.
type reader struct{ *wire.Reader }

func (r reader) number(most int64) int64 {
	n := r.Int()
	r.Check(n >= 0 && n <= most, "a count or a time is out of range")
	return n
}

func (r reader) amount(most float64) float64 {
	x := r.Float()
	r.Check(x >= 0 && x <= most, "a weight is out of range")
	return x
}

func (r reader) screen(s *screen) {
	d := len(s.recent.low)
	s.age, s.seen, s.pressure = r.amount(1), r.number(mostCount), r.amount(mostCount)
	s.pressureAt = r.number(s.seen)
	for i := range s.signatures {
		s.signatures[i] = uint64(r.Int())
	}
	r.profile(&s.recent)
	r.profile(&s.older)
	s.discarded.rows, s.discarded.skipped = r.number(mostCount), r.number(mostCount)
	for range r.Count(24) {
		j, wild := r.number(int64(d)-1), wildFeature{r.number(mostCount), r.Float()}
		r.Check(math.Abs(wild.largest) <= kernel.Limit, "a wild value is out of range")
		s.discarded.addFeature(int(j), wild)
	}
	for range r.Count(21 + 4*uint64(d)) {
		row := &heldRow{label: string(r.Bytes()), weight: r.amount(1), learned: r.number(1) == 1, values: r.Row(d)}
		r.Check(kernel.Bounded(row.values), "a held row is out of range")
		s.held = append(s.held, row)
	}
}

func (r reader) profile(p *profile) {
	p.rows, p.measured, p.refusedRows = r.number(mostCount), r.number(mostCount), r.number(mostCount)
	for _, part := range [][]float64{p.low, p.high, p.mean, p.squares} {
		r.Floats(part)
	}
	for j := range p.refused {
		p.refused[j] = r.number(mostCount)
		empty := p.rows == 0 && p.measured == 0 && math.IsInf(p.low[j], 1) && math.IsInf(p.high[j], -1)
		ranged := p.rows > 0 && p.measured > 0 && -kernel.Limit <= p.low[j] && p.low[j] <= p.high[j] && p.high[j] <= kernel.Limit
		r.Check((empty || ranged) && math.Abs(p.mean[j]) <= 2*kernel.Limit && p.squares[j] >= 0, "a feature's range contradicts itself")
	}
}
