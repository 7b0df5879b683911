package kafkago

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/findcoordinator"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

// settleTimeout bounds the wait for a new topic's leaders, or for a group's coordinator.
const settleTimeout = 15 * time.Second

// layout is where a topic's partitions are.
type layout struct {
	id      [16]byte
	leaders []string // an address for each partition, empty while it has no leader
}

// anyBroker runs ask on one broker after another until one answers. That one goes first next time.
func (c *cluster) anyBroker(ctx context.Context, ask func(addr string) error) error {
	c.mu.Lock()
	addrs := slices.Concat(c.answered, c.known, c.seeds)
	c.mu.Unlock()
	var failure error
	for i, addr := range addrs {
		if slices.Contains(addrs[:i], addr) {
			continue
		}
		err := ask(addr)
		if err == nil {
			c.mu.Lock()
			c.answered = []string{addr}
			c.mu.Unlock()
			return nil
		}
		if ctx.Err() != nil {
			return err
		}
		if failure == nil || errors.Is(err, pipeline.ErrRefused) {
			failure = err
		}
	}
	return failure
}

// describe asks where a topic is, and remembers the answer.
func (c *cluster) describe(ctx context.Context, topic string) (layout, error) {
	var reply kmsg.MetadataResponse
	err := c.anyBroker(ctx, func(addr string) error {
		ask := func() error {
			return c.pool.use(ctx, addr, dialTimeout, func(conn *conn) error { return conn.metadata(topic, &reply) })
		}
		err := ask()
		// The embedded broker offers a login that it does not need. So only a broker that hangs up
		// twice, and answers the handshake after each, is taken to want one.
		for confirmed := false; hungUp(err); confirmed = true {
			refusal := c.pool.dialer.missingLogin(ctx, addr)
			if refusal == nil {
				break
			}
			if confirmed {
				return refusal
			}
			err = ask()
		}
		return err
	})
	if err != nil {
		return layout{}, err
	}
	if len(reply.Topics) != 1 {
		return layout{}, fmt.Errorf("the broker described %d topics instead of one", len(reply.Topics))
	}
	described := reply.Topics[0]
	if err := fault.Code(described.ErrorCode, "Describe the topic", ""); err != nil {
		return layout{}, err
	}
	brokers, known := map[int32]string{}, make([]string, len(reply.Brokers))
	for i, b := range reply.Brokers {
		known[i] = hostPort(b.Host, b.Port)
		brokers[b.NodeID] = known[i]
	}
	l := layout{id: described.TopicID, leaders: make([]string, len(described.Partitions))}
	for _, p := range described.Partitions {
		if p.Partition >= 0 && int(p.Partition) < len(l.leaders) {
			l.leaders[p.Partition] = brokers[p.Leader]
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known, c.layouts[topic] = known, l
	return l, nil
}

// metadata goes through kmsg, since kafka-go's version of the request predates topic IDs.
func (c *conn) metadata(topic string, reply *kmsg.MetadataResponse) error {
	request := kmsg.MetadataRequest{
		Version: c.versions[protocol.Metadata],
		Topics:  []kmsg.MetadataRequestTopic{{Topic: &topic}},
	}
	*reply = kmsg.MetadataResponse{Version: request.Version}
	return c.exchange(&request, reply, new([]byte))
}

func hungUp(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || ok && op.Op == "read" && !op.Timeout()
}

// leader returns the address of the broker that leads a partition.
func (c *cluster) leader(ctx context.Context, topic string, partition int) (string, error) {
	c.mu.Lock()
	l := c.layouts[topic]
	c.mu.Unlock()
	if partition >= 0 && partition < len(l.leaders) && l.leaders[partition] != "" {
		return l.leaders[partition], nil
	}
	l, err := c.describe(ctx, topic)
	switch {
	case err != nil:
		return "", err
	case partition < 0 || partition >= len(l.leaders):
		return "", fmt.Errorf("%w: it has %d partitions", pipeline.ErrNoTopic, len(l.leaders))
	case l.leaders[partition] == "":
		return "", errors.New("the partition has no leader")
	}
	return l.leaders[partition], nil
}

// leaderFailed forgets where a topic is after a request to one of its leaders failed, and returns
// the error to report. A leader that has not yet heard of a partition does not prove it gone.
func (c *cluster) leaderFailed(ctx context.Context, topic string, partition int, err error) error {
	c.mu.Lock()
	delete(c.layouts, topic)
	c.mu.Unlock()
	if !errors.Is(err, kerr.UnknownTopicOrPartition) {
		return err
	}
	if _, err := c.leader(ctx, topic, partition); err != nil {
		return err
	}
	return errors.New("the partition's leader does not know it yet")
}

// withCoordinator runs ask on a group's coordinator. It waits a little for one that is moving or
// loading, as every coordinator is when a cluster gets its first group.
func (c *cluster) withCoordinator(ctx context.Context, group string, ask func(addr string) error) error {
	for deadline := time.Now().Add(settleTimeout); ; {
		addr, err := c.coordinator(ctx, group)
		if err == nil {
			if err = ask(addr); err == nil || errors.Is(err, pipeline.ErrFenced) {
				return err
			}
		}
		c.mu.Lock()
		delete(c.coordinators, group)
		c.mu.Unlock()
		moving := errors.Is(err, kerr.CoordinatorNotAvailable) || errors.Is(err, kerr.NotCoordinator) ||
			errors.Is(err, kerr.CoordinatorLoadInProgress)
		if !moving || time.Now().After(deadline) {
			return err
		}
		if err := wait.For(ctx, 100*time.Millisecond); err != nil {
			return err
		}
	}
}

func (c *cluster) coordinator(ctx context.Context, group string) (string, error) {
	c.mu.Lock()
	addr := c.coordinators[group]
	c.mu.Unlock()
	if addr != "" {
		return addr, nil
	}
	var reply *findcoordinator.Response
	err := c.anyBroker(ctx, func(addr string) (err error) {
		reply, err = call[*findcoordinator.Response](ctx, c.pool, addr, &findcoordinator.Request{Key: group})
		return err
	})
	if err == nil {
		err = fault.Code(reply.ErrorCode, readGroup, "")
	}
	if err != nil {
		return "", err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.coordinators[group] = hostPort(reply.Host, reply.Port)
	return c.coordinators[group], nil
}

func hostPort(host string, port int32) string {
	return net.JoinHostPort(host, strconv.Itoa(int(port)))
}
