package kafkago

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go/protocol/createtopics"
	"github.com/segmentio/kafka-go/protocol/describeconfigs"
	"github.com/segmentio/kafka-go/protocol/listoffsets"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

const readCommitted = 1 // the isolation level

var errEmptyReply = errors.New("the broker's reply leaves out what was asked")

func (c *cluster) Topic(ctx context.Context, name string) (pipeline.Topic, error) {
	topic := pipeline.Topic{Name: name}
	l, err := c.describe(ctx, name)
	if err == nil {
		topic.Settings, err = c.settings(ctx, name)
	}
	if err != nil {
		return pipeline.Topic{}, fmt.Errorf("describe topic %q: %w", name, err)
	}
	topic.Partitions = len(l.leaders)
	if l.id != [16]byte{} {
		topic.ID = base64.RawURLEncoding.EncodeToString(l.id[:]) // as Kafka's tools print it
	}
	return topic, nil
}

// settings returns nil if the user may not read them.
func (c *cluster) settings(ctx context.Context, topic string) (map[string]string, error) {
	const topicResource = 2
	request := &describeconfigs.Request{
		Resources: []describeconfigs.RequestResource{{ResourceType: topicResource, ResourceName: topic}},
	}
	var reply *describeconfigs.Response
	err := c.anyBroker(ctx, func(addr string) (err error) {
		reply, err = call[*describeconfigs.Response](ctx, c.pool, addr, request)
		return err
	})
	if err != nil {
		return nil, err
	}
	if len(reply.Resources) != 1 {
		return nil, errEmptyReply
	}
	resource := reply.Resources[0]
	if err := fault.Code(resource.ErrorCode, "", ""); err != nil {
		if errors.Is(err, pipeline.ErrRefused) {
			err = nil
		}
		return nil, err
	}
	settings := make(map[string]string, len(resource.ConfigEntries))
	for _, entry := range resource.ConfigEntries {
		settings[entry.ConfigName] = entry.ConfigValue
	}
	return settings, nil
}

func (c *cluster) CreateTopic(ctx context.Context, topic pipeline.Topic) error {
	// Asking first lets a user who may not create topics work with those made beforehand.
	_, err := c.describe(ctx, topic.Name)
	if errors.Is(err, pipeline.ErrNoTopic) {
		if err = c.create(ctx, topic); err == nil {
			err = c.awaitLeaders(ctx, topic.Name)
		}
	}
	if err != nil {
		return fmt.Errorf("create topic %q: %w", topic.Name, err)
	}
	return nil
}

func (c *cluster) create(ctx context.Context, topic pipeline.Topic) error {
	const brokerDefault = -1
	wanted := createtopics.RequestTopic{
		Name:              topic.Name,
		NumPartitions:     int32(cmp.Or(topic.Partitions, brokerDefault)),
		ReplicationFactor: brokerDefault,
	}
	for name, value := range topic.Settings {
		wanted.Configs = append(wanted.Configs, createtopics.RequestConfig{Name: name, Value: value})
	}
	request := &createtopics.Request{Topics: []createtopics.RequestTopic{wanted}, TimeoutMs: millis(settleTimeout)}
	// Any KRaft broker passes the request on. With ZooKeeper only the controller takes it.
	return c.anyBroker(ctx, func(addr string) error {
		reply, err := call[*createtopics.Response](ctx, c.pool, addr, request)
		switch {
		case err != nil:
			return err
		case len(reply.Topics) != 1:
			return errEmptyReply
		case reply.Topics[0].ErrorCode == kerr.TopicAlreadyExists.Code:
			return nil
		}
		return fault.Code(reply.Topics[0].ErrorCode, "Create the topic", reply.Topics[0].ErrorMessage)
	})
}

// awaitLeaders waits until a new topic can be used. The controller answers before the brokers know.
func (c *cluster) awaitLeaders(ctx context.Context, topic string) error {
	for deadline := time.Now().Add(settleTimeout); ; {
		l, err := c.describe(ctx, topic)
		for partition := 0; partition < len(l.leaders) && err == nil; partition++ {
			_, err = c.offset(ctx, topic, partition, latest)
		}
		if err == nil || errors.Is(err, pipeline.ErrRefused) || time.Now().After(deadline) {
			return err
		}
		if err := wait.For(ctx, 20*time.Millisecond); err != nil {
			return err
		}
	}
}

// The timestamps that stand for a partition's two ends.
const (
	earliest = -2
	latest   = -1
)

func (c *cluster) Bounds(ctx context.Context, topic string, partition int) (start, end int64, err error) {
	if start, err = c.offset(ctx, topic, partition, earliest); err == nil {
		end, err = c.offset(ctx, topic, partition, latest)
	}
	if err != nil {
		return 0, 0, fmt.Errorf("find the offsets of topic %q partition %d: %w", topic, partition, err)
	}
	return start, end, nil
}

func (c *cluster) offset(ctx context.Context, topic string, partition int, which int64) (int64, error) {
	addr, err := c.leader(ctx, topic, partition)
	if err != nil {
		return 0, err
	}
	reply, err := call[*listoffsets.Response](ctx, c.pool, addr, &listoffsets.Request{
		ReplicaID:      -1,
		IsolationLevel: readCommitted,
		Topics: []listoffsets.RequestTopic{{
			Topic:      topic,
			Partitions: []listoffsets.RequestPartition{{Partition: int32(partition), CurrentLeaderEpoch: -1, Timestamp: which}},
		}},
	})
	if err != nil {
		return 0, c.leaderFailed(ctx, topic, partition, err)
	}
	if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions) != 1 {
		return 0, errEmptyReply
	}
	found := reply.Topics[0].Partitions[0]
	if err := fault.Code(found.ErrorCode, "Describe the topic", ""); err != nil {
		return 0, c.leaderFailed(ctx, topic, partition, fmt.Errorf("broker %s: %w", addr, err))
	}
	return found.Offset, nil
}

func millis(d time.Duration) int32 { return int32(d.Milliseconds()) }
