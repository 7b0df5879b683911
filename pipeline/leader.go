package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/projector"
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
	refitted time.Time
	rows     int64
	failed   error

	backlog map[int]int64 // before the first model: the input's ends when the first rows came
	rest    time.Time     // keeps attempts at a first model to a share of the time
}

func newLeader(s *Stage, l *layout, own map[int]*state, now time.Time) *leader {
	ld := &leader{stage: s, layout: l, own: own, others: map[int]*state{}, searched: map[int]int64{}, refitted: now}
	if d := s.models.decision.Load(); d.newest != nil {
		ld.rows = d.newest.Rows()
	}
	return ld
}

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
	periodOver := now.Sub(ld.refitted) >= ld.stage.settings.RefitEvery
	if now.Sub(ld.gathered) >= gatherEvery || (periodOver && ld.gathered.Before(ld.refitted.Add(ld.stage.settings.RefitEvery))) {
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
		progress += s.cursor()
	}
	if progress < d.progress {
		return nil // some rows behind the model are being learned again, and a refit stays due
	}
	for _, v := range count(ld.states()) {
		if sameFeatures(v.features, d.features) {
			rows = v.rows
		}
	}
	if !periodOver && (rows == 0 || rows < 2*ld.rows) {
		return nil
	}
	if rows == d.newest.Rows() && d.newest.Method == ld.stage.settings.Method && !ld.stage.models.figuresTorn() {
		ld.refitted, ld.rows = now, rows
		return nil
	}
	return ld.refit(ctx, now, d.features, rows)
}

// firstFit waits until the stage has caught up and most messages agree on the features, so that
// a poor early model meets no backlog. After one period it takes what there is.
func (ld *leader) firstFit(ctx context.Context, now time.Time, periodOver bool) error {
	votes := count(ld.states())
	if len(votes) == 0 || votes[0].rows == 0 {
		ld.refitted = now // the period starts with the first rows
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
	case !periodOver && !confirmed && now.Sub(ld.refitted) < confirmWithin:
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
		return rows != ld.rows && !now.Before(ld.rest)
	}
	return rows != ld.rows && (periodOver || rows >= 2*ld.rows)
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

// states lists what is known of the partitions, in their order.
func (ld *leader) states() []*state {
	var states []*state
	for partition := range ld.layout.input.Partitions {
		if s := ld.state(partition); s != nil {
			states = append(states, s)
		}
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
	d, options := s.models.decision.Load(), setup.FitOptions(s.settings)
	if d.newest != nil {
		features, options.Previous = d.features, d.newest.Model
	}
	set, progress, err := merge(ld.states(), features, s.settings.HalfLife)
	if err == nil && progress < d.progress {
		return nil
	}
	var model *projector.Model
	if err == nil {
		model, err = projector.Fit(ctx, set, options)
	}
	took := time.Since(began)
	if ctx.Err() != nil {
		return ctx.Err()
	}

	switch {
	case err == nil:
		if err := ld.propose(ctx, model, d, progress, took); err != nil {
			return err
		}
	case d.newest == nil && errors.Is(err, projector.ErrTooFewRows):
		// An attempt copies every covariance, so wide rows get a longer rest.
		ld.rows, ld.failed, ld.rest = rows, err, now.Add(time.Duration(len(features)*len(features))*time.Microsecond)
		return nil
	default:
		s.monitor.Refitted(took, false, err)
		s.log.Error("the refit failed, and the stage keeps the model it has, if any", "reason", err)
	}
	ld.refitted, ld.rows, ld.failed = now, rows, err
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
