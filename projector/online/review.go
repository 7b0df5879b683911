package online

import (
	"math"
	"slices"
	"sort"
)

const (
	// Values that a feature has in commonShare of all rows are honest, however far out.
	commonShare = 0.25
	// Far rows that differ from each other are honest once they are shiftShare of all rows, and
	// at least variedRows; or shiftShare of the recent ones; or a class's last shiftStreak.
	shiftShare  = 0.05
	variedRows  = 16
	shiftStreak = 100
	// They are also honest if they are tellingShare of one class, and so many times commoner in it than in the others.
	tellingShare, tellingRatio = 0.1, 10
	// One repeated value that is t times the size of all others is common only after t·rowsPerSize rows.
	rowsPerSize = 40
	// What fewer than sureRows rows vouch for is in doubt.
	sureRows = 8
	// A row of three or more features that are all one value, at least so large, is a fill row.
	leastFill = 99
)

// A verdict says what a held row looks like as things stand.
type verdict struct {
	strays   []int // the features in which it is wild
	doubtful bool  // it is honest, on little evidence
	shifted  bool  // it is honest only because of others like it
}

func (v verdict) wild() bool { return len(v.strays) > 0 }

// review judges the held rows by the honest range and by each other. It changes nothing.
func (s *screen) review(classes map[string]*class) []verdict {
	verdicts := judge(s.held, s.column)
	var wild []int
	byClass := map[string][]int{}
	for i, v := range verdicts {
		if label := s.held[i].label; v.wild() {
			wild, byClass[label] = append(wild, i), append(byClass[label], i)
		}
	}
	distinct := func(group []int) float64 {
		signatures := map[uint64]bool{}
		for _, i := range group {
			signatures[s.held[i].signature(verdicts[i].strays)] = true
		}
		return float64(len(signatures))
	}
	all := float64(s.recent.rows+s.older.rows) + float64(len(s.held))
	if distinct(wild) >= max(shiftShare*all, variedRows) || s.pressureNow() >= shiftShare*pressureRows {
		s.acquit(wild, verdicts)
	}
	for label, group := range byClass {
		c, varied := classes[label], distinct(group)
		elsewhere := float64(len(wild)-len(group)) / max(all-float64(c.rows), 1)
		telling := varied >= max(sureRows, max(tellingShare, tellingRatio*elsewhere)*float64(c.rows))
		if telling || 2*max(int64(len(group)), c.streak) > c.rows || c.streak >= shiftStreak {
			s.acquit(group, verdicts)
		}
	}
	return verdicts
}

// acquit judges a group of far rows as a stream of their own.
func (s *screen) acquit(group []int, verdicts []verdict) {
	rows := make([]*heldRow, len(group))
	for at, i := range group {
		rows[at] = s.held[i]
	}
	for at, v := range judge(rows, func(int) column { return emptyColumn() }) {
		if !v.wild() && verdicts[group[at]].wild() {
			verdicts[group[at]] = verdict{doubtful: v.doubtful || len(group) < sureRows, shifted: true}
		}
	}
}

// judge grows the range of each feature through the rows' values, and finds the values that it does not reach.
func judge(rows []*heldRow, known func(j int) column) []verdict {
	verdicts := make([]verdict, len(rows))
	if len(rows) == 0 {
		return nil
	}
	witnesses := slices.DeleteFunc(slices.Clone(rows), (*heldRow).isFill)
	var values []float64
	for j := range rows[0].values {
		c := known(j)
		if !slices.ContainsFunc(rows, func(row *heldRow) bool { return row.values[j] < c.low || row.values[j] > c.high }) {
			continue
		}
		values = values[:0]
		for _, row := range witnesses {
			values = append(values, row.values[j])
		}
		slices.Sort(values)
		usual, doubt := c.grow(values)
		for i, row := range rows {
			if x := row.values[j]; !c.admits(x) {
				verdicts[i].strays = append(verdicts[i].strays, j)
			} else if doubt && x != usual {
				verdicts[i].doubtful = true
			}
		}
	}
	return verdicts
}

// isFill tells a row that vouches for nothing, however many like it there are.
func (r *heldRow) isFill() bool {
	first := r.values[0]
	return len(r.values) >= 3 && math.Abs(first) >= leastFill && !slices.ContainsFunc(r.values, func(x float64) bool { return x != first })
}

// middle returns the middle half of sorted values, less a repeated extreme that reaches into it.
func middle(values []float64) (from, to int) {
	n := len(values)
	from, to = n/4, n-n/4
	for n >= fewRows && values[from] == values[0] && values[from] != values[n/2] {
		from++
	}
	for n >= fewRows && values[to-1] == values[n-1] && values[to-1] != values[n/2] {
		to--
	}
	return from, to
}

// grow takes in sorted values from the middle outward, each if those before it admit it. An
// empty column starts from their middle half.
//
// A constant column has no scale to judge by. If only a few values differ from the usual one, they
// are in doubt: they may be a rare indicator, or wild beside values that have yet to come.
func (c *column) grow(values []float64) (usual float64, doubt bool) {
	all := c.rows + c.refusedRows + float64(len(values))
	from, to := middle(values)
	if c.rows > 0 {
		from = sort.SearchFloat64s(values, c.low)
		to = sort.Search(len(values), func(i int) bool { return values[i] > c.high })
	}
	c.add(values[from:to]...)
	usual, doubt = c.low, c.constant()
	common := func(beyond []float64) bool {
		if len(beyond) == 0 || float64(len(beyond))+c.refused < max(sureRows, commonShare*all) {
			return false
		}
		repeated := beyond[0] == beyond[len(beyond)-1]
		return !repeated || all*max(math.Abs(c.low), math.Abs(c.high), 1) >= rowsPerSize*math.Abs(beyond[0])
	}
	for unusual := 0; ; {
		below, above := from > 0 && c.admits(values[from-1]), to < len(values) && c.admits(values[to])
		var taken []float64
		switch {
		case below && (!above || c.low-values[from-1] < values[to]-c.high):
			taken, from = values[from-1:from], from-1
		case above:
			taken, to = values[to:to+1], to+1
		case common(values[:from]):
			taken, from = values[from/2:from], from/2
		case common(values[to:]):
			taken = values[to : (to+len(values)+1)/2]
			to += len(taken)
		default:
			return usual, doubt && unusual < sureRows
		}
		if c.add(taken...); taken[0] != usual {
			unusual += len(taken)
		}
	}
}
