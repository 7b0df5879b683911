package online

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/klproj/klproj/projector"
)

const (
	namedValues = 10
	// The held rows are reviewed for a report once one in reviewEvery of them is new.
	reviewEvery = 8
)

// wildRows sums up rows that were found wild.
type wildRows struct {
	rows, skipped int64
	features      map[int]wildFeature
	held          [][]float64 // in a snapshot, the skipped rows that are still at hand
}

type wildFeature struct {
	rows    int64
	largest float64 // in magnitude
}

func (w *wildRows) add(values []float64, strays []int, skipped bool) {
	if w.rows++; skipped {
		w.skipped++
	}
	for _, j := range strays {
		w.addFeature(j, wildFeature{1, values[j]})
	}
}

func (w *wildRows) addFeature(j int, more wildFeature) {
	if w.features == nil {
		w.features = map[int]wildFeature{}
	}
	if old := w.features[j]; math.Abs(old.largest) > math.Abs(more.largest) {
		more.largest = old.largest
	}
	more.rows += w.features[j].rows
	w.features[j] = more
}

func (w wildRows) clone() wildRows {
	w.features = maps.Clone(w.features)
	return w
}

// values names the features with the most wild values.
func (w wildRows) values(names []string) []projector.WildValue {
	var list []projector.WildValue
	for _, j := range slices.Sorted(maps.Keys(w.features)) {
		list = append(list, projector.WildValue{Feature: names[j], Value: w.features[j].largest, Rows: w.features[j].rows})
	}
	slices.SortStableFunc(list, func(a, b projector.WildValue) int { return cmp.Compare(b.Rows, a.Rows) })
	return slices.Clone(list[:min(len(list), namedValues)])
}

// note remembers the verdicts on the held rows for the next report.
func (s *screen) note(verdicts []verdict) {
	for i, row := range s.held {
		if row.strays = verdicts[i].strays; row.counted && !row.countedWild && row.strays != nil {
			s.unreported = append(s.unreported, row)
		}
	}
	s.unreviewed = 0
}

// report ends a batch, and adds its held rows to the tally.
func (l *Learner) report(t *Tally) {
	s := &l.screen
	switch {
	case l.options.SampleRows == 0 && len(s.held) > 0:
		l.settle(func(*heldRow, int) bool { return false })
	case s.unreviewed > 0 && s.unreviewed*reviewEvery >= len(s.held):
		s.note(s.review(l.classes))
	}
	var found wildRows
	for _, row := range s.unreported {
		wild := row.strays != nil
		switch {
		case row.counted:
		case wild && !row.learned:
			t.Skipped++
		default:
			t.Learned++
		}
		if wild && !row.countedWild {
			found.add(row.values, row.strays, false)
		}
		row.counted, row.countedWild = true, row.countedWild || wild
	}
	if s.unreported = nil; found.rows > 0 {
		t.Wild, t.WildValues = int(found.rows), found.values(l.features)
	}
}
