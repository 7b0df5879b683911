package pipeline

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
)

// simCluster is the logs of a cluster with no goroutine and no clock, so that a seed decides
// every fault and every interleaving. The real protocol is tested in stage_test.go.
type simCluster struct {
	random      *rand.Rand
	faults      bool
	exactlyOnce bool

	topics    map[string]Topic
	logs      map[string][]*simLog
	committed map[int]int64
	claims    map[int]int // the newest claim of each partition, which fences the others
	late      []func()    // writes whose writers have given up on them
	fetched   int         // messages handed out
}

type simLog struct {
	messages []Message
	end      int64
}

var errSimulated = errors.New("simulated fault")

func newSimCluster(seed uint64) *simCluster {
	return &simCluster{
		random: rand.New(rand.NewPCG(seed, 0)),
		topics: map[string]Topic{}, logs: map[string][]*simLog{}, committed: map[int]int64{}, claims: map[int]int{},
	}
}

func (c *simCluster) oneIn(n int) bool { return c.faults && c.random.IntN(n) == 0 }

func (c *simCluster) Topic(_ context.Context, name string) (Topic, error) {
	topic, ok := c.topics[name]
	if !ok {
		return topic, ErrNoTopic
	}
	return topic, nil
}

func (c *simCluster) CreateTopic(_ context.Context, topic Topic) error {
	c.topics[topic.Name] = topic
	for len(c.logs[topic.Name]) < topic.Partitions {
		c.logs[topic.Name] = append(c.logs[topic.Name], &simLog{})
	}
	return nil
}

func (c *simCluster) Bounds(_ context.Context, topic string, partition int) (int64, int64, error) {
	if c.oneIn(60) {
		return 0, 0, errSimulated
	}
	return 0, c.logs[topic][partition].end, nil
}

func (c *simCluster) Fetch(_ context.Context, topic string, partition int, offset int64) (Fetched, error) {
	if c.oneIn(100) {
		return Fetched{}, errSimulated
	}
	log := c.logs[topic][partition]
	fetched := Fetched{Next: min(log.end, offset+1+c.random.Int64N(4)), End: log.end}
	for _, m := range log.messages {
		if offset <= m.Offset && m.Offset < fetched.Next {
			fetched.Messages = append(fetched.Messages, m)
		}
	}
	c.fetched += len(fetched.Messages)
	return fetched, nil
}

// write runs a write that may be lost, be done without its writer knowing, or be done late.
func (c *simCluster) write(do func() error) error {
	switch {
	case c.oneIn(30):
	case c.oneIn(30):
		_ = do()
	case c.oneIn(20):
		c.late = append(c.late, func() { _ = do() })
	default:
		return do()
	}
	return errSimulated
}

func (c *simCluster) append(messages []Message) {
	for _, m := range messages {
		log := c.logs[m.Topic][m.Partition]
		m.Offset = log.end
		log.messages, log.end = append(log.messages, m), log.end+1
	}
}

func cloneMessages(messages []Message) []Message {
	messages = slices.Clone(messages)
	for i := range messages {
		m := &messages[i]
		m.Value, m.Headers = bytes.Clone(m.Value), slices.Clone(m.Headers)
		for j := range m.Headers {
			m.Headers[j].Value = bytes.Clone(m.Headers[j].Value)
		}
	}
	return messages
}

func (c *simCluster) Produce(_ context.Context, messages []Message) error {
	messages = cloneMessages(messages)
	return c.write(func() error { c.append(messages); return nil })
}

// compact keeps the last message of each key, unless that is a tombstone.
func (c *simCluster) compact(topic string) {
	for _, log := range c.logs[topic] {
		last := map[string]int64{}
		for _, m := range log.messages {
			last[string(m.Key)] = m.Offset
		}
		log.messages = slices.DeleteFunc(log.messages, func(m Message) bool {
			return last[string(m.Key)] != m.Offset || m.Value == nil
		})
	}
}

func (c *simCluster) Join(context.Context, string, string, func(context.Context, Assignment) error) error {
	return errors.New("a simulation hands out the partitions itself")
}

func (c *simCluster) Close() error { return nil }

func (c *simCluster) Partitions() []int { return nil }

func (c *simCluster) Claim(_ context.Context, partition int) (Publisher, int64, error) {
	c.claims[partition]++
	committed, ok := c.committed[partition]
	if !ok {
		committed = -1
	}
	return &simPublisher{c, partition, c.claims[partition]}, committed, nil
}

type simPublisher struct {
	cluster          *simCluster
	partition, claim int
}

func (p *simPublisher) Publish(_ context.Context, messages []Message, next int64) error {
	c, messages := p.cluster, cloneMessages(messages)
	return c.write(func() error {
		fenced := c.claims[p.partition] != p.claim
		if !c.exactlyOnce || !fenced {
			c.append(messages)
		}
		if fenced {
			return ErrFenced
		}
		// At least once, the commit trails the output and can be lost.
		if c.exactlyOnce || !c.oneIn(3) {
			c.committed[p.partition] = next
		}
		return nil
	})
}

func (p *simPublisher) Close(context.Context) error { return nil }
