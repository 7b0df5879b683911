package kafkatest

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Admin does to a cluster what its operator and its other users would, through franz-go's ordinary
// client. Each method waits until its change is visible, and fails the test if it cannot make it.
type Admin struct {
	t       testing.TB
	brokers []string
	client  *kgo.Client
	admin   *kadm.Client
}

// NewAdmin connects to the given brokers, or with none to the shared broker.
func NewAdmin(t testing.TB, brokers ...string) *Admin {
	t.Helper()
	if len(brokers) == 0 {
		brokers = Brokers(t)
	}
	a := &Admin{t: t, brokers: brokers}
	a.client = a.connect()
	a.admin = kadm.NewClient(a.client)
	t.Cleanup(a.client.Close)
	return a
}

func (a *Admin) connect(options ...kgo.Opt) *kgo.Client {
	a.t.Helper()
	client, err := kgo.NewClient(append([]kgo.Opt{
		kgo.SeedBrokers(a.brokers...),
		kgo.MetadataMinAge(10 * time.Millisecond),
		kgo.RetryBackoffFn(func(int) time.Duration { return 50 * time.Millisecond }),
		kgo.RequestRetries(int(Patience / (50 * time.Millisecond))),
		kgo.RetryTimeout(Patience),
		kgo.DisableClientMetrics(),
		kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.ProducerBatchCompression(kgo.NoCompression()),
		kgo.ProducerBatchMaxBytes(64 << 20),
		kgo.ProducerLinger(0),
	}, options...)...)
	must(a.t, err)
	return client
}

// Raw returns the client underneath, for what has no method here.
func (a *Admin) Raw() *kadm.Client { return a.admin }

func (a *Admin) context() context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	a.t.Cleanup(cancel)
	return ctx
}

// CreateTopic makes a topic. Settings are pairs of a name and a value.
func (a *Admin) CreateTopic(topic string, partitions int, settings ...string) {
	a.t.Helper()
	configs := map[string]*string{}
	for i := 0; i < len(settings); i += 2 {
		configs[settings[i]] = &settings[i+1]
	}
	_, err := a.admin.CreateTopic(a.context(), int32(partitions), -1, configs, topic)
	must(a.t, err)
	a.awaitPartitions(topic, partitions)
}

// AddPartitions grows a topic to total partitions.
func (a *Admin) AddPartitions(topic string, total int) {
	a.t.Helper()
	results, err := a.admin.UpdatePartitions(a.context(), total, topic)
	must(a.t, errors.Join(err, results.Error()))
	a.awaitPartitions(topic, total)
}

func (a *Admin) awaitPartitions(topic string, count int) {
	a.t.Helper()
	Eventually(a.t, "the partitions of "+topic, func() bool {
		ends, err := a.admin.ListEndOffsets(a.context(), topic)
		return err == nil && ends.Error() == nil && len(ends[topic]) == count
	})
}

// DeleteTopic removes a topic.
func (a *Admin) DeleteTopic(topic string) {
	a.t.Helper()
	_, err := a.admin.DeleteTopic(a.context(), topic)
	must(a.t, err)
	Eventually(a.t, topic+" to go", func() bool { return !a.Exists(topic) })
}

// Exists tells whether there is such a topic.
func (a *Admin) Exists(topic string) bool {
	a.t.Helper()
	request := kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{{Topic: &topic}}}
	reply, err := request.RequestWith(a.context(), a.client)
	must(a.t, err)
	return reply.Topics[0].ErrorCode != kerr.UnknownTopicOrPartition.Code
}

// DeleteRecords expires a partition's messages below an offset.
func (a *Admin) DeleteRecords(topic string, partition int, below int64) {
	a.t.Helper()
	var offsets kadm.Offsets
	offsets.AddOffset(topic, int32(partition), below, -1)
	results, err := a.admin.DeleteRecords(a.context(), offsets)
	must(a.t, errors.Join(err, results.Error()))
}

// Set changes one setting of a topic.
func (a *Admin) Set(topic, setting, value string) {
	a.t.Helper()
	results, err := a.admin.AlterTopicConfigs(a.context(), []kadm.AlterConfig{{Name: setting, Value: &value}}, topic)
	must(a.t, err)
	must(a.t, results[0].Err)
	Eventually(a.t, "the new "+setting, func() bool {
		described, err := a.admin.DescribeTopicConfigs(a.context(), topic)
		must(a.t, err)
		for _, c := range described[0].Configs {
			if c.Key == setting {
				return c.MaybeValue() == value
			}
		}
		return false
	})
}

// Compact has a compacted topic cleaned soon. Real Kafka cleans only closed segments, and closes
// one when a message comes a moment after it began: write one more, then wait for the effect.
func (a *Admin) Compact(topic string) {
	a.t.Helper()
	if s, _ := shared(); s.compact != nil {
		s.compact()
		return
	}
	a.Set(topic, "min.cleanable.dirty.ratio", "0.0")
	a.Set(topic, "segment.ms", "1")
}

// Committed returns a group's offset for a partition, or -1.
func (a *Admin) Committed(group, topic string, partition int) int64 {
	a.t.Helper()
	var offsets kadm.OffsetResponses
	var err error
	Eventually(a.t, "the group's coordinator", func() bool {
		offsets, err = a.admin.FetchOffsets(a.context(), group)
		return !kerr.IsRetriable(err)
	})
	if !errors.Is(err, kerr.GroupIDNotFound) {
		must(a.t, err)
	}
	if offset, ok := offsets.Lookup(topic, int32(partition)); ok {
		return offset.At
	}
	return -1
}
