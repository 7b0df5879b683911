package pipeline

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/monitor"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline/batch"
	"github.com/klproj/klproj/projector"
)

// Stage is one instance of the stream stage. Instances with the same name share the work.
type Stage struct {
	settings config.Settings
	reading  batch.Options
	cluster  Cluster
	log      *slog.Logger
	monitor  *monitor.Monitor
	models   *modelLog
	warmUp   warmUp

	rejectLog rate.Sometimes

	started    atomic.Bool
	following  atomic.Bool        // has read the model log to its end
	shape      shape              // as it was at the start
	partitions map[int]*partition // kept through a rebalance that hands them back
}

// New checks the settings and returns a stage that has yet to touch the cluster. The cluster's
// client decides the delivery guarantee, and should match settings.Delivery. log may be nil.
func New(settings config.Settings, cluster Cluster, log *slog.Logger) (*Stage, error) {
	if err := settings.Validate(); err != nil {
		return nil, err
	}
	reading, err := setup.BatchOptions(settings)
	if err != nil {
		return nil, err
	}
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	s := &Stage{
		settings: settings, reading: reading, cluster: cluster, log: log,
		monitor: monitor.New(monitor.Info{
			Name: settings.Name, Input: settings.Input, Output: settings.Output,
			Method: settings.Method, Delivery: settings.Delivery, Dims: settings.Dims,
		}),
		rejectLog:  rate.Sometimes{First: 10, Interval: 10 * time.Second},
		partitions: map[int]*partition{},
	}
	s.models = newModelLog(cluster, settings.Name, s.modelChanged, func(offset int64, reason error) {
		log.Warn("passing over a record of the model log", "offset", offset, "reason", reason)
	})
	s.monitor.Blocked("start", "the stage has not joined its group")
	return s, nil
}

// Handler serves the live page, /healthz, /readyz, /metrics and /model.
func (s *Stage) Handler() http.Handler { return s.monitor.Handler() }

// Model returns the model that the stage publishes with, or nil before the first. It must not
// be changed.
func (s *Stage) Model() *projector.Model {
	if d := s.models.decision.Load(); d.newest != nil {
		return d.inUse().Model
	}
	return nil
}

// Run works until ctx ends, then publishes what it has in hand, checkpoints and returns nil. It
// waits out passing faults, and returns an error only for what needs a person. A stage runs once.
func (s *Stage) Run(ctx context.Context) error {
	if s.started.Swap(true) {
		return errors.New("the stage has already run")
	}
	defer s.monitor.Blocked("start", "the stage has stopped")
	err := s.run(ctx)
	if ctx.Err() != nil && !errors.Is(err, ErrRefused) {
		return nil
	}
	return err
}

func (s *Stage) run(ctx context.Context) error {
	l, err := s.prepare(ctx)
	if err != nil {
		return err
	}
	s.shape = l.shape
	if err := s.retry(ctx, "read the model log", func() error { return s.models.catchUp(ctx) }); err != nil {
		return err
	}
	s.following.Store(true)
	s.announce(&decision{}, s.models.decision.Load())

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		for {
			if err := s.retry(ctx, "read the model log", func() error { return s.models.poll(ctx) }); err != nil {
				return err
			}
		}
	})
	group.Go(func() error { return s.takePart(ctx) })
	return group.Wait()
}

func (s *Stage) prepare(ctx context.Context) (l *layout, err error) {
	err = s.retry(ctx, "find the topics", func() error {
		l, err = prepareTopics(ctx, s.cluster, s.settings)
		return err
	})
	return l, err
}

// takePart is a member of the consumer group until ctx ends.
func (s *Stage) takePart(ctx context.Context) error {
	trouble := outage{stage: s, task: "join the group"}
	defer trouble.forget()
	for {
		err := s.cluster.Join(ctx, s.settings.Name, s.settings.Input, func(ctx context.Context, a Assignment) error {
			trouble.end()
			defer s.monitor.Blocked("start", "the group is rebalancing")
			err := s.generation(ctx, a)
			if errors.Is(err, ErrFenced) {
				s.log.Warn("rejoining the group", "reason", err)
			}
			if errors.Is(err, ErrRefused) {
				return err
			}
			return nil
		})
		if ctx.Err() != nil || errors.Is(err, ErrRefused) {
			return firstCause(ctx.Err(), err)
		}
		if err := trouble.pause(ctx, err); err != nil {
			return err
		}
	}
}

// generation works on this instance's partitions until the group rebalances.
func (s *Stage) generation(ctx context.Context, assignment Assignment) error {
	numbers := assignment.Partitions()
	leading := slices.Contains(numbers, 0)
	s.log.Info("joined the group", "name", s.settings.Name, "partitions", numbers, "leader", leading)
	s.monitor.Blocked("start", "restoring checkpoints")
	l, err := s.restore(ctx, numbers)
	if err != nil {
		return err
	}
	s.monitor.Blocked("start", "")

	group, ctx := errgroup.WithContext(ctx)
	own := map[int]*state{}
	for number, p := range s.partitions {
		own[number] = p.state
		group.Go(func() error { return p.work(ctx, assignment, leading) })
	}
	group.Go(func() error {
		if leading {
			return newLeader(s, l, own, time.Now()).lead(ctx)
		}
		for s.Model() == nil && wait.For(ctx, gatherEvery) == nil {
			s.waiting("the instance that owns partition 0 has not published one")
		}
		<-ctx.Done()
		return nil
	})
	return group.Wait()
}

// restore makes s.partitions the given ones, each with its newest state.
func (s *Stage) restore(ctx context.Context, numbers []int) (*layout, error) {
	if err := s.keepPartitions(numbers); err != nil {
		return nil, err
	}
	l, err := s.prepare(ctx)
	if err != nil {
		return nil, err
	}
	if err := l.shape.admits(s.shape, s.settings.Name); err != nil {
		return nil, err
	}
	for _, number := range numbers {
		// A broker may not yet know of a partition that the group does.
		l.input.Partitions = max(l.input.Partitions, number+1)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(4)
	for number, p := range s.partitions {
		group.Go(func() error {
			return s.retry(ctx, fmt.Sprintf("restore partition %d", number), func() error { return p.restore(ctx, l) })
		})
	}
	return l, group.Wait()
}

func (s *Stage) keepPartitions(numbers []int) error {
	maps.DeleteFunc(s.partitions, func(number int, _ *partition) bool { return !slices.Contains(numbers, number) })
	for _, number := range numbers {
		if s.partitions[number] != nil {
			continue
		}
		p, err := s.newPartition(number)
		if err != nil {
			return refuse("%v", err)
		}
		s.partitions[number] = p
	}
	return nil
}
