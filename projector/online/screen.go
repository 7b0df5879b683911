package online

import (
	"math"
	"slices"

	"github.com/klproj/klproj/internal/hash"
	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/stats"
)

const (
	// Once heldRows are held, the honest ones are learned and the older half of the rest is decided.
	heldRows = 256
	// The recent range becomes the older one after five half-lives, if it has seen enough rows.
	turnOverWeight = 0x1p-5
	turnOverRows   = 1024
	// The pressure forgets over about pressureRows rows.
	pressureRows = 4096
)

// A screen knows the range of each feature's honest values, and holds back rows that lie far outside.
type screen struct {
	recent, older profile
	age           float64 // the factor by which weights have faded since recent began
	held          []*heldRow
	discarded     wildRows
	seen          int64 // rows

	// pressure counts the wild rows that differed from those just before them, each fading with
	// the rows since. A real shift of the stream raises it, and one repeated fill value does not.
	pressure   float64
	pressureAt int64
	signatures [4]uint64 // the latest first

	// For reports alone, and not part of the state.
	unreported []*heldRow
	unreviewed int
}

// A heldRow is not yet part of the screen's range.
type heldRow struct {
	label   string
	weight  float64
	values  []float64 // never changed
	learned bool      // it is in the moments all the same

	// For reports alone: its wild features when last looked at, and whether it has been counted.
	strays               []int
	counted, countedWild bool
}

func newScreen(features int) screen {
	return screen{recent: newProfile(features), older: newProfile(features), age: 1}
}

// column returns all that is known of a feature's honest values.
func (s *screen) column(j int) column { return s.recent.column(j).join(s.older.column(j)) }

// glance judges a row by the range alone. A plausible row can be learned at once. Any other is
// held, and strays are the features in which it is wild.
func glance[T kernel.Float](s *screen, row []T) (strays []int, plausible bool) {
	if s.recent.rows+s.older.rows == 0 {
		return nil, false
	}
	plausible = true
	for j, v := range row {
		if x := float64(v); x < s.recent.low[j] || x > s.recent.high[j] {
			c := s.column(j)
			if !c.admits(x) {
				strays = append(strays, j)
			}
			plausible = plausible && strays == nil && (!c.constant() || x == c.low)
		}
	}
	return strays, plausible
}

func (s *screen) hold(row *heldRow, strays []int, c *class) {
	row.strays = strays
	s.held, s.unreported = append(s.held, row), append(s.unreported, row)
	s.unreviewed++
	if len(strays) == 0 {
		return
	}
	signature := row.signature(strays)
	if signature != s.signatures[0] {
		c.streak++
	}
	at := slices.Index(s.signatures[:], signature)
	if at < 0 {
		at, s.pressure, s.pressureAt = len(s.signatures)-1, s.pressureNow()+1, s.seen
	}
	copy(s.signatures[1:at+1], s.signatures[:])
	s.signatures[0] = signature
}

func (s *screen) pressureNow() float64 {
	return s.pressure * math.Exp(float64(s.pressureAt-s.seen)/pressureRows)
}

// signature is the same for rows whose wild values are one and the same number, in whatever features.
func (r *heldRow) signature(strays []int) uint64 {
	least := math.Inf(1)
	for _, j := range strays {
		least = min(least, r.values[j])
	}
	sum := hash.Mix(0, math.Float64bits(least))
	for _, j := range strays {
		if r.values[j] != least {
			sum += hash.Mix(0, math.Float64bits(r.values[j]))
		}
	}
	return sum
}

func (s *screen) fade(factor float64) {
	s.age *= factor
	for _, row := range s.held {
		row.weight *= factor
	}
}

// isDated reports whether it is time to turn over, which lets the range narrow again after a shift.
func (s *screen) isDated() bool {
	return s.age <= turnOverWeight && s.recent.rows+s.recent.refusedRows >= turnOverRows
}

func (s *screen) turnOver() {
	s.older, s.recent, s.age = s.recent, newProfile(len(s.recent.low)), 1
}

// settle learns the held rows that are surely honest. Each of the others stays held if stay says
// so, given the number of newer ones that stay, and otherwise its verdict is final.
func (l *Learner) settle(stay func(row *heldRow, newer int) bool) {
	s := &l.screen
	verdicts := s.review(l.classes)
	s.note(verdicts)
	staying, newer := make([]bool, len(s.held)), 0
	for i, row := range slices.Backward(s.held) {
		if staying[i] = (verdicts[i].wild() || verdicts[i].doubtful) && stay(row, newer); staying[i] {
			newer++
		}
	}
	var held []*heldRow
	for i, row := range s.held {
		v := verdicts[i]
		if staying[i] {
			held = append(held, row)
			continue
		}
		l.conclude(*row, v, l.set, &s.discarded)
		if v.wild() {
			s.recent.refuse(v.strays)
			continue
		}
		l.unscreened = l.unscreened || v.doubtful && l.options.SampleRows == 0
		if v.doubtful && v.shifted && l.classes[row.label].streak < sureRows {
			continue // one far row of a new class must not open the range to all
		}
		extend(&s.recent, row.values)
		s.recent.rows++
		measure(&s.recent, row.values)
		if v.shifted {
			s.pressure, l.classes[row.label].streak = 0, 0
		}
	}
	s.held = held
}

// conclude carries out a verdict on a held row.
func (l *Learner) conclude(row heldRow, v verdict, set *stats.Set, wild *wildRows) (skip bool) {
	skip = v.wild() && !row.learned && !l.options.KeepOutliers
	if v.wild() {
		wild.add(row.values, v.strays, skip)
	}
	if !skip && !row.learned {
		_, _ = stats.AddFaded(set, row.values, []int32{0}, []string{row.label}, row.weight) // it was checked on arrival
	}
	return skip
}
