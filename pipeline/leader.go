package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

const (
	leaderTick = 50 * time.Millisecond
	// gatherEvery is how often the leader looks for other instances' checkpoints.
	gatherEvery = 500 * time.Millisecond
	// confirmWithin is how long a lone message waits for another to agree with its features.
	confirmWithin = 3 * time.Second
)

// leader merges all partitions' statistics and refits, off the data path. The owner of
// partition 0 is the leader. Nothing depends on there being only one: the model log decides.
type leader struct {
	stage  *Stage
	layout *layout

	own      map[int]*state
	others   map[int]*state // from checkpoints
	searched map[int]int64  // how far the state topic has been read for each of them
	gathered time.Time

	// The last refit, or attempt at one.
	schedule online.Schedule
	failed   error

	aheadLog rate.Sometimes

	backlog map[int]int64 // before the first model: the input's ends when the first rows came
	rest    time.Time     // keeps attempts at a first model to a share of the time
}

func newLeader(s *Stage, l *layout, own map[int]*state, now time.Time) *leader {
	ld := &leader{stage: s, layout: l, own: own, others: map[int]*state{}, searched: map[int]int64{}}
	ld.schedule, ld.aheadLog.Interval = online.Schedule{Every: s.settings.RefitEvery, Last: now}, warnEvery
	if d := s.models.decision.Load(); d.newest != nil {
		ld.schedule.Rows = rowsBehind(d.newest.Model)
	}
	return ld
}

// rowsBehind counts as a learner does.
func rowsBehind(m *projector.Model) int64 { return m.Rows() + m.Diagnostics.SkippedRows }

func (ld *leader) lead(ctx context.Context) error {
	ld.stage.monitor.Leading(true)
	defer ld.stage.monitor.Leading(false)
	for wait.For(ctx, min(leaderTick, ld.stage.settings.RefitEvery)) == nil {
		if err := ld.stage.retry(ctx, "refit", func() error { return ld.step(ctx, time.Now()) }); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// step refits if a refit is due.
func (ld *leader) step(ctx context.Context, now time.Time) error {
	periodOver := ld.schedule.PeriodOver(now)
	if now.Sub(ld.gathered) >= gatherEvery || (periodOver && !ld.schedule.PeriodOver(ld.gathered)) {
		if err := ld.gather(ctx); err != nil {
			return err
		}
		ld.gathered = now
	}
	d := ld.stage.models.decision.Load()
	if d.newest == nil {
		return ld.firstFit(ctx, now, periodOver)
	}

	var rows, progress int64
	for _, s := range ld.states() {
		if s != nil {
			progress += s.cursor()
		}
	}
	if progress < d.progress {
		return nil // some rows behind the model are being learned again, and a refit stays due
	}
	for _, v := range count(ld.states()) {
		if sameFeatures(v.features, d.features) {
			rows = v.rows
		}
	}
	if !ld.schedule.Due(now, rows) {
		return nil
	}
	if rows == rowsBehind(d.newest.Model) && d.newest.Method == ld.stage.settings.Method && !ld.stage.models.figuresTorn() {
		ld.schedule.Last, ld.schedule.Rows = now, rows
		return nil
	}
	return ld.refit(ctx, now, d.features, rows)
}

// firstFit waits until the stage has caught up and most messages agree on the features, so that
// a poor early model meets no backlog. After one period it takes what there is.
func (ld *leader) firstFit(ctx context.Context, now time.Time, periodOver bool) error {
	votes := count(ld.states())
	if len(votes) == 0 || votes[0].rows == 0 {
		ld.schedule.Last = now // the period starts with the first rows
		ld.stage.waiting(fmt.Sprintf("no labelled rows have come on topic %q", ld.layout.input.Name))
		return nil
	}
	best := votes[0]
	confirmed := best.messages >= 2 && (len(votes) == 1 || votes[1].messages < best.messages)
	caughtUp, err := ld.caughtUp(ctx)
	switch {
	case err != nil:
		return err
	case !periodOver && !caughtUp:
		ld.stage.waiting("learning the rows that are already in the input")
	case !periodOver && !confirmed && now.Sub(ld.schedule.Last) < confirmWithin:
		ld.stage.waiting("waiting a moment for another message to confirm which columns are features")
	case ld.failed != nil && !ld.worthRetrying(now, best.rows, periodOver):
		ld.stage.waiting(ld.failed.Error())
	default:
		return ld.refit(ctx, now, best.features, best.rows)
	}
	return nil
}

// worthRetrying tells whether a first fit that failed may succeed now.
func (ld *leader) worthRetrying(now time.Time, rows int64, periodOver bool) bool {
	if errors.Is(ld.failed, projector.ErrTooFewRows) {
		return rows != ld.schedule.Rows && !now.Before(ld.rest)
	}
	return rows != ld.schedule.Rows && (periodOver || rows >= 2*ld.schedule.Rows)
}

func (ld *leader) caughtUp(ctx context.Context) (bool, error) {
	if ld.backlog == nil {
		backlog := map[int]int64{}
		for partition := range ld.layout.input.Partitions {
			start, end, err := ld.layout.cluster.Bounds(ctx, ld.layout.input.Name, partition)
			if err != nil {
				return false, err
			}
			if end > start {
				backlog[partition] = end
			}
		}
		ld.backlog = backlog
	}
	for partition, end := range ld.backlog {
		if s := ld.state(partition); s == nil || s.cursor() < end {
			return false, nil
		}
	}
	return true, nil
}

// gather reads the newest checkpoint of each partition that another instance owns.
func (ld *leader) gather(ctx context.Context) error {
	for partition := range ld.layout.input.Partitions {
		if ld.own[partition] != nil {
			continue
		}
		found, err := ld.layout.findCheckpoint(ctx, partition, ld.layout.home(partition), ld.searched[partition])
		if err != nil {
			return err
		}
		ld.searched[partition] = found.end
		if found.state != nil {
			ld.others[partition] = found.state
		}
	}
	return nil
}

func (ld *leader) state(partition int) *state {
	if s := ld.own[partition]; s != nil {
		return s
	}
	return ld.others[partition]
}

// states has a place for each partition, which is nil if nothing is known of it.
func (ld *leader) states() []*state {
	states := make([]*state, ld.layout.input.Partitions)
	for partition := range states {
		states[partition] = ld.state(partition)
	}
	return states
}

// refit fits a model and proposes it. Its error is the cluster's: a fit that fails keeps the
// last model and says why.
func (ld *leader) refit(ctx context.Context, now time.Time, features []string, rows int64) error {
	s, began := ld.stage, time.Now()
	if err := s.models.catchUp(ctx); err != nil {
		return err
	}
	var previous, model *projector.Model
	d := s.models.decision.Load()
	if d.newest != nil {
		features, previous = d.features, d.newest.Model
	}
	all, err := merge(ld.states(), features, ld.layout.learning(0), now)
	if err == nil && all.progress < d.progress {
		return nil
	}
	if len(all.ahead) > 0 {
		ld.aheadLog.Do(func() {
			s.log.Warn("the timestamps of some partitions are over a half-life in the future, so their rows do not fade with the others: check their producers' clocks",
				"partitions", all.ahead)
		})
	}
	if err == nil {
		model, err = all.Fit(ctx, previous)
	}
	took := time.Since(began)
	if ctx.Err() != nil {
		return ctx.Err()
	}

	switch {
	case err == nil:
		if err := ld.propose(ctx, model, d, all.progress, took); err != nil {
			return err
		}
	case d.newest == nil && errors.Is(err, projector.ErrTooFewRows):
		// An attempt copies every covariance, so wide rows get a longer rest.
		ld.schedule.Rows, ld.failed, ld.rest = rows, err, now.Add(time.Duration(len(features)*len(features))*time.Microsecond)
		return nil
	default:
		s.monitor.Refitted(took, false, err)
		s.log.Error("the refit failed, and the stage keeps the model it has, if any", "reason", err)
	}
	ld.schedule.Last, ld.schedule.Rows, ld.failed = now, rows, err
	return nil
}

// propose writes a new version, or new figures for the one that the refit kept.
func (ld *leader) propose(ctx context.Context, model *projector.Model, d *decision, progress int64, took time.Duration) error {
	kind, value := kindModel, any(model)
	if d.newest != nil && model.Version == d.newest.Version {
		kind, value = kindFigures, figures{model.Version, model.Classes, model.Diagnostics}
	}
	l := ld.layout
	// Rows of a topic made again under the same name must never get into a model.
	if err := l.checkInput(ctx); err != nil {
		return err
	}
	if err := appendToLog(ctx, l.cluster, l.models, kind, value, numberHeader(headerProgress, progress)); err != nil {
		return err
	}
	ld.stage.monitor.Refitted(took, kind == kindModel, nil)
	ld.stage.log.Debug("refit", "version", model.Version, "rows", model.Rows(), "took", took)
	return ld.stage.models.catchUp(ctx)
}
