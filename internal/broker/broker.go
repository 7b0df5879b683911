// Package broker is an in-memory Kafka broker for the demo and for tests. It is franz-go's kfake,
// set up to run for hours in bounded memory.
package broker

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// DefaultRetainBytes is how much of each partition a broker keeps unless told otherwise.
const DefaultRetainBytes = 256 << 20

const (
	retainEvery = time.Second
	// Compaction rewrites whole partitions and holds up every request meanwhile.
	compactEvery = 15 * time.Second
)

// Options describes a broker. The zero value is good.
type Options struct {
	// Listen is a host and port. Empty means a free loopback port.
	Listen string
	// Advertise is the host and port that clients are told to use, if not the one listened on.
	Advertise string
	// Partitions is the size of a topic that is made without one. Zero means 1.
	Partitions int
	// RetainBytes bounds each partition, but for those of compacted topics. Zero means
	// DefaultRetainBytes, and a negative number no bound.
	RetainBytes int64
}

// Broker is a running broker.
type Broker struct {
	fake     *kfake.Cluster
	addr     string
	stop     chan struct{}
	stopOnce sync.Once
	cleaner  sync.WaitGroup
}

// Start returns a broker that is ready for clients.
func Start(o Options) (*Broker, error) {
	listener, err := listen(cmp.Or(o.Listen, "127.0.0.1:0"), o.Advertise)
	if err != nil {
		return nil, err
	}
	retain := max(cmp.Or(o.RetainBytes, DefaultRetainBytes), -1)
	fake, err := kfake.NewCluster(
		kfake.NumBrokers(1),
		kfake.ListenFn(func(string, string) (net.Listener, error) { return listener, nil }),
		kfake.AllowAutoTopicCreation(),
		kfake.DefaultNumPartitions(max(o.Partitions, 1)),
		kfake.GroupMinSessionTimeout(100*time.Millisecond),
		kfake.GroupMaxSessionTimeout(30*time.Minute),
		kfake.BrokerConfigs(map[string]string{
			"log.retention.bytes": strconv.FormatInt(retain, 10),
			// Replayed data with old timestamps would otherwise be gone in a second.
			"log.retention.ms": "-1",
			// Memory is freed a segment at a time.
			"log.segment.bytes": strconv.Itoa(4 << 20),
		}),
	)
	if err != nil {
		_ = listener.Close()
		return nil, fmt.Errorf("start the broker: %w", err)
	}
	fake.ControlKey(kmsg.CreateTopics.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		if create, ok := request.(*kmsg.CreateTopicsRequest); ok {
			adjustRetention(create)
		}
		return nil, nil, false
	})
	b := &Broker{fake: fake, addr: listener.local, stop: make(chan struct{})}
	b.cleaner.Go(b.clean)
	return b, nil
}

// Addr returns the host and port at which this machine reaches the broker.
func (b *Broker) Addr() string { return b.addr }

// Compact applies compaction and retention now.
func (b *Broker) Compact() { b.fake.Compact() }

// Close stops the broker and forgets its messages.
func (b *Broker) Close() {
	b.stopOnce.Do(func() {
		close(b.stop)
		b.cleaner.Wait()
		b.fake.Close()
	})
}

func (b *Broker) clean() {
	retain, compact := time.NewTicker(retainEvery), time.NewTicker(compactEvery)
	defer retain.Stop()
	defer compact.Stop()
	for {
		select {
		case <-retain.C:
			b.fake.ApplyRetention()
		case <-compact.C:
			b.fake.Compact()
		case <-b.stop:
			return
		}
	}
}

// adjustRetention makes up for two faults of kfake. It applies the size bound to compacted topics
// too. And it describes every topic as kept for a week, which a client may copy to a new one.
func adjustRetention(request *kmsg.CreateTopicsRequest) {
	type setting = kmsg.CreateTopicsRequestTopicConfig
	is := func(name, value string) func(setting) bool {
		return func(s setting) bool { return s.Name == name && s.Value != nil && *s.Value == value }
	}
	for i := range request.Topics {
		topic := &request.Topics[i]
		topic.Configs = slices.DeleteFunc(topic.Configs, is("retention.ms", "604800000"))
		if slices.ContainsFunc(topic.Configs, is("cleanup.policy", "compact")) {
			topic.Configs = append(topic.Configs, setting{Name: "retention.bytes", Value: new("-1")})
		}
	}
}
