package pipeline

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/projector/online"
)

func stateTopic(name string) string    { return name + "-state" }
func modelsTopic(name string) string   { return name + "-models" }
func rejectedTopic(name string) string { return name + "-rejected" }

// layout is the stage's topics as they were when a generation of its group began.
type layout struct {
	cluster  Cluster
	name     string
	settings config.Settings
	shape    shape

	input, output, state, models, rejected Topic
}

// home is the partition of the state topic that holds an input partition's checkpoints.
func (l *layout) home(partition int) int { return partition % l.state.Partitions }

// learning returns the options of a partition's learner. The memory budget must hold every
// partition's, their merge and a copy on its way, as the leader does.
func (l *layout) learning(partition int) online.Options {
	o := setup.LearnerOptions(l.settings, l.input.Partitions+2)
	o.Shard = partition
	return o
}

// checkInput refuses an input topic that is no longer the one that the stage began on.
func (l *layout) checkInput(ctx context.Context) error {
	input, err := l.cluster.Topic(ctx, l.input.Name)
	if err != nil {
		return err
	}
	now := l.shape
	now.InputID = input.ID
	return now.admits(l.shape, l.name)
}

// destinationDeleted tells whether a topic that the stage publishes to is gone.
func (l *layout) destinationDeleted(ctx context.Context) bool {
	return slices.ContainsFunc([]string{l.output.Name, l.rejected.Name}, func(name string) bool {
		_, err := l.cluster.Topic(ctx, name)
		return errors.Is(err, ErrNoTopic)
	})
}

// prepareTopics describes the stage's topics, and creates those that are missing but the input.
func prepareTopics(ctx context.Context, cluster Cluster, s config.Settings) (*layout, error) {
	input, err := cluster.Topic(ctx, s.Input)
	if errors.Is(err, ErrNoTopic) {
		return nil, fmt.Errorf("the input topic %q does not exist yet", s.Input)
	}
	if err != nil {
		return nil, err
	}
	l := &layout{cluster: cluster, name: s.Name, settings: s, shape: shapeOf(s, input), input: input}
	for _, want := range []struct {
		into  *Topic
		topic Topic
		check func(Topic) error
	}{
		{&l.models, Topic{Name: modelsTopic(s.Name), Partitions: 1, Settings: compacted()}, checkModelsTopic},
		{&l.state, Topic{Name: stateTopic(s.Name), Partitions: input.Partitions, Settings: compacted()}, checkStateTopic},
		{&l.rejected, Topic{Name: rejectedTopic(s.Name), Partitions: input.Partitions, Settings: rejectedSettings(input)}, checkRejectedTopic},
		{&l.output, Topic{Name: s.Output, Partitions: input.Partitions, Settings: outputSettings(input)}, nil},
	} {
		if *want.into, err = ensureTopic(ctx, cluster, want.topic); err != nil {
			return nil, err
		}
		// Settings are nil if the user may not read them.
		if want.check != nil && want.into.Settings != nil {
			if err := want.check(*want.into); err != nil {
				return nil, err
			}
		}
	}
	return l, nil
}

func ensureTopic(ctx context.Context, cluster Cluster, want Topic) (Topic, error) {
	topic, err := cluster.Topic(ctx, want.Name)
	if !errors.Is(err, ErrNoTopic) {
		return topic, err
	}
	if err := cluster.CreateTopic(ctx, want); err != nil {
		return Topic{}, err
	}
	// A new topic takes a moment to reach every broker.
	for range 20 {
		if topic, err = cluster.Topic(ctx, want.Name); err == nil || wait.For(ctx, firstPause) != nil {
			break
		}
	}
	return topic, err
}

// compacted asks for small segments, since Kafka compacts only those it has closed.
func compacted() map[string]string {
	return map[string]string{"cleanup.policy": "compact", "segment.ms": "3600000", "segment.bytes": "134217728"}
}

// outputSettings follows the input. The output carries its timestamps, so a shorter retention
// would delete a backlog as soon as it was published, and a limit on their age would refuse it.
func outputSettings(input Topic) map[string]string {
	settings := map[string]string{}
	for _, key := range []string{"cleanup.policy", "retention.ms", "max.message.bytes"} {
		if value, ok := input.Settings[key]; ok {
			settings[key] = value
		}
	}
	// Older brokers know neither of these.
	for _, key := range []string{"message.timestamp.before.max.ms", "message.timestamp.after.max.ms"} {
		if _, ok := input.Settings[key]; ok {
			settings[key] = strconv.FormatInt(math.MaxInt64, 10)
		}
	}
	return settings
}

// rejectedSettings leaves room for the largest input message and the headers that it gains.
func rejectedSettings(input Topic) map[string]string {
	const room = 64 << 10
	limit := min(messageLimit(input), math.MaxInt32-room) + room
	return map[string]string{"cleanup.policy": "delete", "max.message.bytes": strconv.Itoa(limit)}
}

func hasPolicy(topic Topic, policy string) bool {
	return strings.Contains(topic.Settings["cleanup.policy"], policy)
}

func keepsForever(topic Topic) bool {
	unlimited := func(key string) bool {
		value, ok := topic.Settings[key]
		return !ok || strings.HasPrefix(value, "-")
	}
	return !hasPolicy(topic, "delete") || unlimited("retention.ms") && unlimited("retention.bytes")
}

func checkStateTopic(topic Topic) error {
	if !hasPolicy(topic, "compact") || !keepsForever(topic) {
		return refuse("topic %q has cleanup.policy=%s, under which checkpoints expire or pile up: set cleanup.policy=compact",
			topic.Name, topic.Settings["cleanup.policy"])
	}
	return nil
}

func checkModelsTopic(topic Topic) error {
	if topic.Partitions != 1 {
		return refuse("topic %q has %d partitions, and the model log needs exactly one: make it again with one",
			topic.Name, topic.Partitions)
	}
	if !keepsForever(topic) {
		return refuse("topic %q lets models expire (retention.ms=%s, retention.bytes=%s): set cleanup.policy=compact",
			topic.Name, topic.Settings["retention.ms"], topic.Settings["retention.bytes"])
	}
	return nil
}

func checkRejectedTopic(topic Topic) error {
	if hasPolicy(topic, "compact") {
		return refuse("topic %q is compacted, which would lose rejected messages: set cleanup.policy=delete", topic.Name)
	}
	return nil
}
