package online

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

func every(step, from, n int) (places []int) {
	for i := from; i < n; i += step {
		places = append(places, i)
	}
	return places
}

func TestWildRowsLeaveTheMomentsAsIfTheyHadNotCome(t *testing.T) {
	const n = 3000
	for name, places := range map[string][]int{
		"first": {0}, "second": {1}, "early": {100}, "late": {2500}, "last": {n - 1},
		"the first five": {0, 1, 2, 3, 4}, "a run": every(1, 1000, 1150), "0.5%": every(200, 7, n), "10%": every(10, 0, n),
	} {
		for _, value := range []float64{9.97e36, math.MaxInt32, -9999, 999, -1e100} {
			for _, columns := range [][]int{{2}, {1, 3}, {0, 1, 2, 3}} {
				for _, sampleRows := range []int{0, 50} {
					t.Run(fmt.Sprint(name, value, columns, sampleRows), func(t *testing.T) {
						rows, clean := honest(1, n, 3), must(stats.New(testFeatures))
						for i, row := range rows {
							if !slices.Contains(places, i) {
								must(clean.Add(testLabels[row.class], row.values))
								continue
							}
							for _, j := range columns {
								row.values[j] = value
							}
						}
						l := must(New(testFeatures, Options{SampleRows: sampleRows}))
						tally := feed(l, rows, 100, today)
						set, wild := l.snapshot()
						if tally.Skipped != len(places) || tally.Wild != len(places) || tally.Learned != n-len(places) || l.Rows() != n {
							t.Errorf("the tally is %+v", tally.Tally)
						}
						if want := (projector.WildValue{Feature: testFeatures[columns[0]], Value: value, Rows: int64(len(places))}); !slices.Contains(wild.values(testFeatures), want) {
							t.Errorf("the wild values are %v", wild.values(testFeatures))
						}
						for _, label := range testLabels {
							got, _ := set.Moments(label)
							want, _ := clean.Moments(label)
							if j := columns[0]; got.Rows != want.Rows || math.Abs(got.Covariance.At(j, j)-want.Covariance.At(j, j)) > 1e-9 {
								t.Errorf("class %s has %d rows of variance %g", label, got.Rows, got.Covariance.At(j, j))
							}
						}
					})
				}
			}
		}
	}
}

func TestHonestOdditiesAreLearned(t *testing.T) {
	const n = 20000
	for name, c := range map[string]struct {
		change func(i int, row *testRow, rng *rand.Rand)
		lost   int64 // at most
	}{
		"a lognormal amount": {func(_ int, r *testRow, rng *rand.Rand) { r.values[3] = math.Exp(2 * rng.NormFloat64()) }, 2},
		"a Pareto amount":    {func(_ int, r *testRow, rng *rand.Rand) { r.values[3] = math.Pow(rng.Float64(), -1/1.5) }, 2},
		"a rare indicator": {func(i int, r *testRow, _ *rand.Rand) {
			if r.values[3] = 0; i%5000 == 4000 {
				r.values[3] = 1
			}
		}, 0},
		"an amount that is mostly zero": {func(i int, r *testRow, rng *rand.Rand) {
			if r.values[3] = 0; i%100 == 99 {
				r.values[3] = 5000 * rng.ExpFloat64()
			}
		}, 0},
		"a rare class far away": {func(i int, r *testRow, _ *rand.Rand) {
			if i%1000 == 999 {
				r.class, r.values[0] = 2, r.values[0]+1e5
			}
		}, 0},
		"huge amounts in part of a rare class": {func(i int, r *testRow, rng *rand.Rand) {
			if i%100 == 99 {
				r.class = 2
			}
			if i%300 == 99 {
				r.values[0] = 3000 + 500*rng.NormFloat64()
			}
		}, 0},
		"a shift in a column of three values": {func(i int, r *testRow, rng *rand.Rand) {
			r.values[3] = float64((1 + rng.IntN(3)) * (1 + 999*(i/(n-2000))))
		}, 150},
		"a shift of the stream": {func(i int, r *testRow, _ *rand.Rand) { r.values[1] += 1e4 * float64(i/(n/2)) }, 0},
		"a change of unit":      {func(i int, r *testRow, _ *rand.Rand) { r.values[1] *= 1 + 999*float64(i/(n/2)) }, 0},
		"a counter":             {func(i int, r *testRow, _ *rand.Rand) { r.values[3] = float64(i * i) }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			rows, rng := honest(2, n, 2), rand.New(rand.NewPCG(3, 0))
			for i := range rows {
				c.change(i, &rows[i], rng)
			}
			if lost := n - learned(Defaults(2), rows).Statistics().Rows(); lost > c.lost {
				t.Errorf("%d rows were not learned", lost)
			}
		})
	}
}

func TestALongRunOfOneFillValueIsNeverLearned(t *testing.T) {
	for _, run := range [][2]int{{0, 100}, {2000, 4000}} {
		for _, value := range []float64{9.97e36, math.MaxInt32, -9999} {
			rows := honest(1, 5000, 2)
			for _, row := range rows[run[0]:run[1]] {
				row.values[3] = value
			}
			if got, want := learned(Defaults(2), rows).Statistics().Rows(), int64(5000-run[1]+run[0]); got != want {
				t.Errorf("with %g in rows %v, %d rows were learned and not %d", value, run, got, want)
			}
		}
	}
}

func TestOneFillRowOfANewClassOpensNoRange(t *testing.T) {
	rows := honest(1, 1000, 2)
	rows[500].class, rows[500].values[3], rows[800].values[3] = 2, 9.97e36, 9.97e36
	if m, _ := learned(Options{}, rows).Statistics().Moments("a"); m.Mean[3] > 11 {
		t.Errorf("the mean is %g", m.Mean[3])
	}
}

func TestKeepLearnsWildRowsAndStillNamesThem(t *testing.T) {
	rows, o := honest(1, 1000, 3), Defaults(2)
	rows[600].values[2], o.KeepOutliers = 1e12, true
	m := must(learned(o, rows).Fit(t.Context(), nil))
	if d := m.Diagnostics; m.Rows() != 1000 || d.WildRows != 1 || d.SkippedRows != 0 || d.WildValues[0].Feature != "x2" || !slices.Equal(d.PoisonedFeatures, []string{"x2"}) {
		t.Errorf("%d rows, with the diagnostics %+v", m.Rows(), d)
	}
}

func TestAWildValueInARefitChangesNothing(t *testing.T) {
	rows := honest(1, 1200, 3)
	l := learned(Defaults(2), rows[:1000])
	first := must(l.Fit(t.Context(), nil))
	rows[1100].values[0] = -9999
	feed(l, rows[1000:], 1, today)
	if m := must(l.Fit(t.Context(), first)); m.Version != 1 || m.Diagnostics.SkippedRows != 1 {
		t.Errorf("version %d skipped %d rows", m.Version, m.Diagnostics.SkippedRows)
	}
}

func TestStatisticsFromBeforeScreeningAreCheckedForPoison(t *testing.T) {
	for value, want := range map[float64][]string{9.97e36: {"x1"}, -9999: {"x1"}, 12: nil} {
		rows, set := honest(1, 3000, 3), must(stats.New(testFeatures))
		rows[5].values[1] = value
		for _, row := range rows {
			must(set.Add(testLabels[row.class], row.values))
		}
		l := must(Resume(set, today, Defaults(2)))
		if got := l.Poisoned(); value != -9999 && !slices.Equal(got, want) {
			t.Errorf("%g poisons %q by the moments alone", value, got)
		}
		feed(l, honest(2, 1200, 3), 100, today)
		if got := l.Poisoned(); !slices.Equal(got, want) {
			t.Errorf("%g poisons %q once more rows have come", value, got)
		}
	}
}
