package online

import (
	"context"
	"errors"
	"math"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"
)

// spoilt has a wild value in its first row and in one of every 300 after.
func spoilt(n int) []testRow {
	rows := honest(1, n, 3)
	for _, i := range every(300, 0, n) {
		rows[i].values[i%4] = -9999
	}
	return rows
}

func TestTheStateDoesNotDependOnWhereBatchesEnd(t *testing.T) {
	rows, o := spoilt(2000), Options{SampleRows: 60}
	for _, size := range []int{1, 7, 2000} {
		l := must(New(testFeatures, o))
		feed(l, rows, size, today)
		wantSame(t, l, learned(o, rows))
	}
}

func TestAReorderedLearnerGoesOnAsBefore(t *testing.T) {
	rows, o := spoilt(2000), Options{SampleRows: 60}
	l := must(learned(o, rows[:900]).Reorder([]string{"x3", "x2", "x1", "x0"}))
	later := spoilt(2000)[900:]
	for _, row := range later {
		slices.Reverse(row.values)
	}
	feed(l, later, 100, today)
	wantSame(t, must(l.Reorder(testFeatures)), learned(o, rows))
}

func TestBadBatchesAndOptionsAreRefused(t *testing.T) {
	l := must(New(testFeatures, Defaults(2)))
	_, short := l.Add("a", []float64{1, 2, 3}, today)
	_, unnamed := AddBatch(l, []float32{1, 2, 3, 4}, []int32{3}, testLabels, today)
	_, negative := New(testFeatures, Options{SampleRows: -1})
	_, fleeting := New(testFeatures, Options{HalfLife: time.Nanosecond})
	if errs := []error{short, unnamed, negative, fleeting}; slices.Contains(errs, nil) || l.Rows() != 0 {
		t.Errorf("the errors are %v, and %d rows were learned", errs, l.Rows())
	}
	if tally := must(AddBatch(l, []float64{1, 2, 3, math.NaN(), 1, 2, 3, 4}, []int32{0, -1}, testLabels, today)); tally.NotFinite != 1 || tally.Unlabelled != 1 {
		t.Errorf("the tally is %+v", tally)
	}
}

func TestRefitFollowsTheSchedule(t *testing.T) {
	o := Defaults(2)
	o.Fit.Method = "lda"
	l := must(New(testFeatures, o))
	for _, step := range []struct {
		rows, classes int
		after         time.Duration
		want          int64 // rows in the model
	}{{50, 1, 0, 0}, {50, 2, 0, 100}, {50, 2, time.Second, 100}, {50, 2, time.Second, 200}, {10, 2, 30 * time.Second, 200}, {0, 2, 31 * time.Second, 210}} {
		feed(l, honest(uint64(l.Rows()), step.rows, step.classes), 100, today)
		m := must(l.Refit(t.Context(), today.Add(step.after)))
		if (m == nil) != (step.want == 0) || m != nil && m.Rows() != step.want {
			t.Fatalf("%+v gives the model %+v", step, m)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	feed(l, honest(9, 500, 2), 100, today)
	if m, err := l.Refit(ctx, today); !errors.Is(err, context.Canceled) || m.Rows() != 210 {
		t.Errorf("a cancelled refit gives %v", err)
	}
}

func TestAModelOfManyRowsWaitsForItsPeriod(t *testing.T) {
	if s := (Schedule{Every: time.Minute, Last: today, Rows: 100_000}); s.Due(today, 1e9) || !s.Due(today.Add(time.Minute), 100_001) {
		t.Error("the refit is not due at the end of the period alone")
	}
}

func TestRowsMayBeAddedDuringAFit(t *testing.T) {
	l := learned(Options{Fit: Defaults(1).Fit, SampleRows: 100}, spoilt(400))
	var group sync.WaitGroup
	group.Go(func() { feed(l, spoilt(3000), 10, today) })
	group.Go(func() { must(l.MarshalBinary()) })
	must(l.Refit(t.Context(), today))
	if group.Wait(); l.Rows() != 3400 {
		t.Errorf("%d rows were counted", l.Rows())
	}
}

func TestAReplayOfOldRowsIsLearnedAtTheirFadedWeight(t *testing.T) {
	l := must(New(testFeatures, withHalfLife(24*time.Hour)))
	feed(l, honest(1, 300, 1), 100, today)
	replayed := feed(l, honest(2, 700, 1), 10, today.AddDate(0, 0, -30))
	feed(l, honest(3, 100, 1), 10, today)
	// So few live batches are outvoted after 64 old ones, and the last 7 of those count in full.
	if weight := l.Statistics().Weight("a"); replayed.Stale < 600 || weight < 400 || weight > 470.001 {
		t.Errorf("%d rows were stale, and the weight is %v", replayed.Stale, weight)
	}

	before := l.Statistics().Weight("a")
	feed(l, honest(4, 700, 1), 10, today.AddDate(0, 0, -30))
	feed(l, honest(5, 100, 1), 10, today.AddDate(0, 0, -1))
	if added := l.Statistics().Weight("a") - before; math.Abs(added-50) > 1e-3 {
		t.Errorf("month-old rows and 100 of a day ago added a weight of %v", added)
	}
}

func TestAShardFarAheadDoesNotFadeTheOthers(t *testing.T) {
	o := withHalfLife(time.Hour)
	shard := func(rows int, at time.Time) *Learner {
		l := must(New(testFeatures, o))
		feed(l, honest(1, rows, 1), 10, at)
		return l
	}
	for _, now := range []time.Time{today, {}} {
		all, ahead, err := Merge(testFeatures, o, now,
			shard(100, today), shard(100, today.AddDate(5, 0, 0)), shard(100, today), shard(100, today.Add(-time.Hour)), shard(10, today.AddDate(100, 0, 0)))
		if err != nil || !slices.Equal(ahead, []int{1}) || math.Abs(all.Statistics().Weight("a")-360) > 1e-9 {
			t.Errorf("at %v, %v are ahead and the weight is %v: %v", now, ahead, all.Statistics().Weight("a"), err)
		}
	}
}

func TestAFadedClassFreesItsPlace(t *testing.T) {
	o := withHalfLife(time.Hour)
	o.MaxClasses = 3
	l, forgotten := must(New(testFeatures, o)), 0
	for day := range 10 {
		for _, row := range honest(uint64(day), 40, 2) {
			at := today.AddDate(0, 0, day)
			must(l.Add("steady", row.values, at))
			must(l.Add("steady", row.values, at))
			tally := must(l.Add(strconv.Itoa(day), row.values, at))
			if forgotten += len(tally.Forgotten); tally.Learned != 1 {
				t.Fatalf("on day %d the tally is %+v", day, tally)
			}
		}
	}
	if labels := l.Statistics().Labels(); forgotten != 8 || !slices.Equal(labels, []string{"8", "9", "steady"}) {
		t.Errorf("%d classes were forgotten, and %q are left", forgotten, labels)
	}
}

func TestTheSampleIsBoundedInBytes(t *testing.T) {
	o := Defaults(2)
	if narrow, wide := o.SampleLimit(128), o.SampleLimit(4096); narrow != DefaultSampleRows || wide*4096*8 > sampleBytes {
		t.Errorf("the limits are %d and %d rows", narrow, wide)
	}
	if o.MaxMemory = 1 << 20; o.SampleLimit(128)*128*8 > 1<<18 {
		t.Errorf("a budget of 1 MiB allows %d rows", o.SampleLimit(128))
	}
}
