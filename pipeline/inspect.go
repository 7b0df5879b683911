package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

// ReadModels reads the model log of the stage with this name. It returns the model that the
// stage publishes with, which is nil before the first, and whether a pin chose it.
//
// visit, if not nil, is given each version in order with the time that it was published, and
// the same version again each time a refit renews its row counts and diagnostics.
func ReadModels(ctx context.Context, cluster Cluster, name string, visit func(*projector.Model, time.Time)) (inUse *projector.Model, pinned bool, err error) {
	if _, err := describeModels(ctx, cluster, name); err != nil {
		return nil, false, err
	}
	log := newModelLog(cluster, name, func(before, after *decision) error {
		if visit != nil && after.newest != before.newest {
			visit(after.newest.Model, after.newest.at)
		}
		return nil
	}, func(int64, error) {})
	if err := log.catchUp(ctx); err != nil {
		return nil, false, err
	}
	if d := log.decision.Load(); d.newest != nil {
		return d.inUse().Model, d.pinned != nil, nil
	}
	return nil, false, nil
}

// ReadModel returns one version from the model log of the stage with this name.
func ReadModel(ctx context.Context, cluster Cluster, name string, version int) (*projector.Model, error) {
	var found *projector.Model
	newest := 0
	_, _, err := ReadModels(ctx, cluster, name, func(m *projector.Model, _ time.Time) {
		if newest = m.Version; newest == version {
			found = m
		}
	})
	switch {
	case err != nil || found != nil:
		return found, err
	case newest == 0:
		return nil, fmt.Errorf("%q has no model yet", name)
	default:
		return nil, fmt.Errorf("%q has no model version %d: the newest is %d", name, version, newest)
	}
}

// Pin makes every instance of the stage with this name publish with one version, until [Unpin].
// Learning and refits go on meanwhile.
func Pin(ctx context.Context, cluster Cluster, name string, version int) error {
	m, err := ReadModel(ctx, cluster, name, version)
	if err != nil {
		return err
	}
	return writePin(ctx, cluster, name, m)
}

// Unpin returns the stage with this name to its newest model.
func Unpin(ctx context.Context, cluster Cluster, name string) error {
	return writePin(ctx, cluster, name, nil)
}

func writePin(ctx context.Context, cluster Cluster, name string, m *projector.Model) error {
	topic, err := describeModels(ctx, cluster, name)
	if err != nil {
		return err
	}
	return appendToLog(ctx, cluster, topic, kindPin, m)
}

func describeModels(ctx context.Context, cluster Cluster, name string) (Topic, error) {
	topic, err := cluster.Topic(ctx, modelsTopic(name))
	if errors.Is(err, ErrNoTopic) {
		return topic, fmt.Errorf("no stage named %q has run on this cluster: %w: %s", name, ErrNoTopic, modelsTopic(name))
	}
	return topic, err
}

// ReadStatistics merges the newest checkpoints of the stage with these settings, as its leader
// does. With the result, a program can try other widths and methods on all that the stage has
// learned. It returns nil if there are no statistics yet.
func ReadStatistics(ctx context.Context, cluster Cluster, settings config.Settings) (*stats.Set, error) {
	l := &layout{cluster: cluster, name: settings.Name, settings: settings}
	var err error
	if l.input, err = cluster.Topic(ctx, settings.Input); err != nil {
		return nil, err
	}
	if l.state, err = cluster.Topic(ctx, stateTopic(settings.Name)); err != nil {
		return nil, err
	}
	l.shape = shapeOf(settings, l.input)

	var states []*state
	for partition := range l.input.Partitions {
		found, err := l.findCheckpoint(ctx, partition, l.home(partition), 0)
		if err != nil {
			return nil, err
		}
		states = append(states, found.state)
	}
	votes := count(states)
	if len(votes) == 0 {
		return nil, nil
	}
	all, err := merge(states, votes[0].features, l.learning(0), time.Now())
	if err != nil {
		return nil, err
	}
	return all.Statistics(), nil
}
