package online

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

const (
	// A class lighter than fadedWeight gives its place to a new one, when there is no other.
	fadedWeight = 0.5
	// staleWeight is what is left after ten half-lives.
	staleWeight = 0x1p-10
)

// A Tally says what one call did.
type Tally struct {
	// The embedded counts and Skipped have each row of the call once, as it looked when the call
	// ended. Skipped rows are wild, and are not in the moments.
	stats.Tally
	Skipped int
	// Wild counts rows that were found wild for the first time, and WildValues names their values.
	// They may be rows of an earlier call, and rows that [Options.KeepOutliers] has learned.
	Wild       int
	WildValues []projector.WildValue
	// Stale rows were stamped over ten half-lives before the learner's time, so they weigh next to nothing.
	Stale int
	// Forgotten are the classes that had faded away, and whose places went to new ones.
	Forgotten []string
}

// class is what the learner knows of a label, beside its moments.
type class struct {
	label  string
	weight float64 // of all its rows, the held and the wild too
	rows   int64   // that were screened
	// streak counts its latest rows that were all wild, each with other values than the wild row before.
	streak int64
}

// Add learns rows of one class, given one after another. The time matters only with a half-life,
// and may be zero. After an error l is unchanged.
func (l *Learner) Add(label string, rows []float64, at time.Time) (Tally, error) {
	return AddBatch(l, rows, make([]int32, len(rows)/len(l.features)), []string{label}, at)
}

// AddBatch learns rows of mixed classes, given one after another. Row i has the label
// labels[class[i]], or none if class[i] is negative. After an error l is unchanged.
func AddBatch[T float32 | float64](l *Learner, rows []T, class []int32, labels []string, at time.Time) (Tally, error) {
	if d := len(l.features); len(rows) != len(class)*d {
		return Tally{}, fmt.Errorf("%d values are not %d rows of %d features", len(rows), len(class), d)
	}
	for i, k := range class {
		if int(k) >= len(labels) {
			return Tally{}, fmt.Errorf("row %d has class %d, but there are %d labels", i, k, len(labels))
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	fade, weight := l.clock.advance(at, l.options.HalfLife)
	l.fade(fade)
	if l.screen.isDated() {
		l.settle(func(row *heldRow, _ int) bool { return row.weight >= staleWeight })
		l.screen.turnOver()
	}
	l.slots = slices.Grow(l.slots[:0], len(labels))[:len(labels)]
	defer clear(l.slots)
	l.passed = append(l.passed[:0], class...)

	b := batch[T]{Learner: l, rows: rows, labels: labels, weight: weight}
	b.sort()
	l.report(&b.tally)
	if weight < staleWeight {
		b.tally.Stale = b.tally.Learned
	}
	return b.tally, nil
}

// A batch is one call's rows on their way through the screen.
type batch[T kernel.Float] struct {
	*Learner
	rows    []T
	labels  []string
	weight  float64
	tally   Tally
	flushed int  // rows before this one have been given to the moments
	full    bool // there is no room for another class
}

// sort decides on each row in turn, so the outcome does not depend on where batches end.
func (b *batch[T]) sort() {
	d, n, recent := len(b.features), len(b.passed), &b.screen.recent
	for i := 0; i < n; i++ {
		// Nearly every row lies within the range of those before it.
		for end := i + kernel.Inside(b.rows[i*d:], recent.low, recent.high); i < end; i++ {
			if c := b.admit(i); c != nil {
				b.pass(i, c)
			}
		}
		if i < n {
			b.examine(i)
		}
	}
	b.flush(n)
}

func (b *batch[T]) row(i int) []T { return b.rows[i*len(b.features):][:len(b.features)] }

// admit returns the class of a finite row, or nil if it is not to be learned.
func (b *batch[T]) admit(i int) *class {
	k := b.passed[i]
	if k < 0 {
		b.tally.Unlabelled++
		return nil
	}
	if b.slots[k] == nil {
		if b.slots[k] = b.find(b.labels[k]); b.slots[k] == nil {
			b.tally.OverLimit++
			b.passed[i] = -1
			return nil
		}
	}
	c := b.slots[k]
	c.rows++
	c.weight += b.weight
	b.screen.seen++
	return c
}

// find returns a label's class, starting one if there is room or a faded class can make some.
func (b *batch[T]) find(label string) *class {
	if c := b.classes[label]; c != nil || b.full {
		return c
	}
	if len(b.classes) >= b.options.ClassLimit(len(b.features)) {
		var lightest *class
		for _, c := range b.classes {
			if lightest == nil || c.weight < lightest.weight || c.weight == lightest.weight && c.label < lightest.label {
				lightest = c
			}
		}
		if b.full = lightest.weight >= fadedWeight || b.weight < fadedWeight; b.full {
			return nil
		}
		b.forget(lightest.label)
		b.tally.Forgotten = append(b.tally.Forgotten, lightest.label)
	}
	c := &class{label: strings.Clone(label)} // the label may be part of a large message
	b.classes[c.label] = c
	return c
}

func (l *Learner) forget(label string) {
	delete(l.classes, label)
	l.set.Remove(label)
	l.screen.held = slices.DeleteFunc(l.screen.held, func(row *heldRow) bool { return row.label == label })
}

// pass lets a row go straight into the moments.
func (b *batch[T]) pass(i int, c *class) {
	c.streak = 0
	b.tally.Learned++
	b.unscreened = b.unscreened || b.options.KeepOutliers
	if b.screen.recent.count() {
		measure(&b.screen.recent, b.row(i))
	}
}

// examine deals with a row that is not within the recent range.
func (b *batch[T]) examine(i int) {
	if !kernel.Bounded(b.row(i)) {
		b.tally.NotFinite++
		b.passed[i] = -1
		return
	}
	c := b.admit(i)
	if c == nil {
		return
	}
	strays, plausible := glance(&b.screen, b.row(i))
	if plausible {
		extend(&b.screen.recent, b.row(i))
		b.pass(i, c)
		return
	}
	row := &heldRow{label: c.label, weight: b.weight, values: kernel.Widen(b.row(i)), learned: b.options.KeepOutliers}
	if b.unscreened = b.unscreened || row.learned; !row.learned {
		b.passed[i] = -1
	}
	if b.screen.hold(row, strays, c); len(b.screen.held) >= heldRows {
		b.flush(i + 1)
		b.settle(func(_ *heldRow, newer int) bool { return newer < heldRows/2 })
	}
}

// flush gives the moments the rows that passed, up to end.
func (b *batch[T]) flush(end int) {
	d := len(b.features)
	// The shapes have been checked, and the clock gives only weights from 0 to 1.
	_, _ = stats.AddFaded(b.set, b.rows[b.flushed*d:end*d], b.passed[b.flushed:end], b.labels, b.weight)
	b.flushed = end
}
