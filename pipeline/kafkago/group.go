package kafkago

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	kafka "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/consumer"
	"github.com/segmentio/kafka-go/protocol/joingroup"
	"github.com/segmentio/kafka-go/protocol/leavegroup"
	"github.com/segmentio/kafka-go/protocol/syncgroup"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

const (
	// rebalanceTimeout is how long the group waits for a live member to finish its work in hand.
	rebalanceTimeout = time.Minute
	// leaveTimeout is short because leaving only spares the others a session timeout.
	leaveTimeout = time.Second
)

// The rights that reading takes.
const (
	readGroup = "Read the group"
	readTopic = "Read the topic"
)

var balancer kafka.RangeGroupBalancer

// member is one call of Join.
type member struct {
	*cluster
	group, topic string
	id           string // given by the coordinator
}

func (c *cluster) Join(ctx context.Context, group, topic string, work func(context.Context, pipeline.Assignment) error) error {
	c.mu.Lock()
	m := &member{cluster: c, group: group, topic: topic, id: c.lingering[group]}
	delete(c.lingering, group)
	c.mu.Unlock()
	defer m.leave(ctx)

	for ctx.Err() == nil {
		g, err := m.join(ctx)
		switch {
		case err == nil:
			if err := g.run(ctx, work); err != nil {
				return err
			}
		case errors.Is(err, kerr.UnknownMemberID):
			m.id = ""
		case errors.Is(err, pipeline.ErrFenced), errors.Is(err, kerr.MemberIDRequired), ctx.Err() != nil:
			// The protocol's ways of asking for another round.
		default:
			return fmt.Errorf("join group %q on topic %q: %w", group, topic, err)
		}
	}
	return nil
}

// join takes part in one rebalance.
func (m *member) join(ctx context.Context) (*generation, error) {
	// Better to fail here than to hold up the group as a leader that cannot assign.
	if _, err := m.describe(ctx, m.topic); err != nil {
		return nil, err
	}
	subscription, err := protocol.Marshal(0, consumer.Subscription{Topics: []string{m.topic}})
	if err != nil {
		return nil, err
	}
	var joined *joingroup.Response
	err = m.rebalanceStep(ctx, func(c *conn) (err error) {
		joined, err = roundTrip[*joingroup.Response](c, &joingroup.Request{
			GroupID:            m.group,
			MemberID:           m.id,
			SessionTimeoutMS:   millis(m.sessionTimeout),
			RebalanceTimeoutMS: millis(rebalanceTimeout),
			ProtocolType:       "consumer",
			Protocols:          []joingroup.RequestProtocol{{Name: balancer.ProtocolName(), Metadata: subscription}},
		})
		return err
	}, func() int16 { return joined.ErrorCode })
	if err == nil || errors.Is(err, kerr.MemberIDRequired) {
		m.id = joined.MemberID
	}
	if err != nil {
		return nil, err
	}
	g := &generation{cluster: m.cluster, group: m.group, topic: m.topic, member: m.id, number: joined.GenerationID}
	request := &syncgroup.Request{GroupID: m.group, MemberID: m.id, GenerationID: g.number}
	if joined.LeaderID == m.id {
		if request.Assignments, g.assigned, err = m.assign(ctx, joined.Members); err != nil {
			return nil, err
		}
	}
	g.partitions, err = m.sync(ctx, request)
	return g, err
}

// rebalanceStep sends a request that the coordinator answers only when all members have sent theirs.
func (m *member) rebalanceStep(ctx context.Context, exchange func(*conn) error, code func() int16) error {
	return m.withCoordinator(ctx, m.group, func(addr string) error {
		if err := m.pool.use(ctx, addr, rebalanceTimeout+dialTimeout, exchange); err != nil {
			return err
		}
		return fault.Code(code(), readGroup, "")
	})
}

// assign is the group leader's task: it shares out the topic's partitions, and says how many.
func (m *member) assign(ctx context.Context, joined []joingroup.ResponseMember) ([]syncgroup.RequestAssignment, int, error) {
	l, err := m.describe(ctx, m.topic)
	if err != nil {
		return nil, 0, err
	}
	partitions := make([]kafka.Partition, len(l.leaders))
	for i := range partitions {
		partitions[i] = kafka.Partition{Topic: m.topic, ID: i}
	}
	members := make([]kafka.GroupMember, len(joined))
	for i, other := range joined {
		var subscription consumer.Subscription
		if err := protocol.Unmarshal(other.Metadata, 0, &subscription); err != nil {
			return nil, 0, fmt.Errorf("read the subscription of member %q: %w", other.MemberID, err)
		}
		members[i] = kafka.GroupMember{ID: other.MemberID, Topics: subscription.Topics}
	}
	shares := balancer.AssignGroups(members, partitions)
	assignments := make([]syncgroup.RequestAssignment, len(members))
	for i, other := range members {
		share := consumer.TopicPartition{Topic: m.topic}
		for _, partition := range shares[other.ID][m.topic] {
			share.Partitions = append(share.Partitions, int32(partition))
		}
		encoded, err := protocol.Marshal(0, consumer.Assignment{AssignedPartitions: []consumer.TopicPartition{share}})
		if err != nil {
			return nil, 0, err
		}
		assignments[i] = syncgroup.RequestAssignment{MemberID: other.ID, Assignment: encoded}
	}
	return assignments, len(partitions), nil
}

// sync returns this member's partitions.
func (m *member) sync(ctx context.Context, request *syncgroup.Request) ([]int, error) {
	var reply *syncgroup.Response
	err := m.rebalanceStep(ctx, func(c *conn) (err error) {
		reply, err = roundTrip[*syncgroup.Response](c, request)
		return err
	}, func() int16 { return reply.ErrorCode })
	if err != nil || len(reply.Assignments) == 0 {
		return nil, err
	}
	var assignment consumer.Assignment
	if err := protocol.Unmarshal(reply.Assignments, 0, &assignment); err != nil {
		return nil, fmt.Errorf("read the assignment: %w", err)
	}
	var partitions []int
	for _, share := range assignment.AssignedPartitions {
		if share.Topic != m.topic {
			return nil, fault.Refused("the group is in use for topic %q: give this stage another name", share.Topic)
		}
		for _, partition := range share.Partitions {
			partitions = append(partitions, int(partition))
		}
	}
	slices.Sort(partitions)
	return partitions, nil
}

// leave tells the coordinator. If it cannot, the next Join takes up the same membership, and so
// does not wait a session timeout for its own former self.
func (m *member) leave(ctx context.Context) {
	if m.id == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
	defer cancel()
	err := m.withCoordinator(ctx, m.group, func(addr string) error {
		request := &leavegroup.Request{GroupID: m.group, Members: []leavegroup.RequestMember{{MemberID: m.id}}}
		reply, err := call[*leavegroup.Response](ctx, m.pool, addr, request)
		if err != nil {
			return err
		}
		return fault.Code(reply.ErrorCode, readGroup, "")
	})
	if err != nil && !errors.Is(err, pipeline.ErrFenced) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.lingering[m.group] = m.id
	}
}
