package online

import (
	"math"
	"slices"
)

const (
	// poisonRatio is how many times wider than the others a class must be for the moments alone to show a wild value.
	poisonRatio = 1e5
	// The screen's range speaks against the moments once it has so many rows, and has met a heavy tail if there is one.
	poisonWitnesses = 1000
)

// Poisoned names the features whose moments a wild value seems to have decided, while rows were
// not screened: before [Resume], or under [Options.KeepOutliers]. Only learning afresh, or a very
// long fade, undoes that.
//
// A feature is named if a few rows have made one class vastly wider than the others, or if a class
// is wider than any value that the screen would now admit.
func (l *Learner) Poisoned() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.unscreened {
		return nil
	}
	d := len(l.features)
	means, spreads, widest := make([][]float64, d), make([][]float64, d), make([]float64, d)
	for _, label := range l.set.Labels() {
		m, _ := l.set.Moments(label)
		for j := 0; j < d && m.Weight >= 1; j++ {
			spread := math.Sqrt(m.Covariance.At(j, j))
			means[j], spreads[j] = append(means[j], m.Mean[j]), append(spreads[j], spread)
			if l.classes[label].rows >= fewRows && l.screen.recent.rows+l.screen.older.rows >= poisonWitnesses {
				widest[j] = max(widest[j], spread)
			}
		}
	}
	var names []string
	var values []float64
	for j, name := range l.features {
		values = values[:0]
		for _, row := range l.screen.held {
			values = append(values, row.values[j])
		}
		slices.Sort(values)
		c := l.screen.column(j)
		c.grow(values)
		if hasSpike(means[j], spreads[j]) || widest[j] > 0 && !c.admits(c.high+widest[j]) && !c.admits(c.low-widest[j]) {
			names = append(names, name)
		}
	}
	return names
}

// hasSpike takes one feature's mean and standard deviation in each class. A few far rows move a
// class's mean by much less than its standard deviation.
func hasSpike(means, spreads []float64) bool {
	if len(spreads) < 2 {
		return false
	}
	typical := slices.Index(spreads, slices.Sorted(slices.Values(spreads))[(len(spreads)-1)/2])
	if spreads[typical] <= roundingMargin*math.Abs(means[typical]) {
		return false
	}
	for k, spread := range spreads {
		if spread > poisonRatio*spreads[typical] && math.Abs(means[k]-means[typical]) < spread/2 {
			return true
		}
	}
	return false
}
