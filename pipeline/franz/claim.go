package franz

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

var errEmptyReply = errors.New("the broker's reply leaves out what was asked")

func (a *assignment) Claim(ctx context.Context, partition int) (pipeline.Publisher, int64, error) {
	// No topic name has a colon, so no two partitions share an ID.
	p := &publisher{assignment: a, partition: partition, id: fmt.Sprintf("%s:%s:%d", a.group, a.topic, partition)}
	var published int64
	err := p.attempt(ctx, func(ctx context.Context) (err error) {
		// The order matters: only once the former owner is fenced can its offset no longer move.
		if err = p.takeOver(ctx); err == nil {
			published, err = p.committed(ctx)
		}
		return err
	})
	if err != nil {
		return nil, 0, fmt.Errorf("claim topic %q partition %d in group %q: %w", a.topic, partition, a.group, err)
	}
	return p, published, nil
}

// takeOver starts a producer with the partition's transactional ID. That aborts any open
// transaction, and fences whoever had the ID before.
func (p *publisher) takeOver(ctx context.Context) error {
	// A stale member could do no harm to the data, but it would interrupt the true owner.
	if err := p.Confirm(ctx, p.partition); err != nil {
		return err
	}
	p.disconnect()
	alive, stop := context.WithCancel(p.cluster.alive)
	// franz-go writes to the list of codecs, so clients cannot share that option.
	own := []kgo.Opt{kgo.TransactionalID(p.id), kgo.WithContext(alive), kgo.ProducerBatchCompression(p.cluster.compression)}
	client, err := kgo.NewClient(slices.Concat(p.cluster.options, own)...)
	if err != nil {
		stop()
		return err
	}
	closed := make(chan struct{})
	context.AfterFunc(alive, func() {
		client.Close()
		close(closed)
	})
	p.client, p.stop, p.closed = client, stop, closed
	// Some of franz-go's calls watch only the client's own context.
	defer context.AfterFunc(ctx, stop)()
	return whileBusy(ctx, func() (err error) {
		p.producer, p.epoch, err = client.ProducerID(ctx)
		return classify(err, p.writeID())
	})
}

// committed returns the group's offset, or -1, once no transaction that could move it is pending.
func (p *publisher) committed(ctx context.Context) (offset int64, err error) {
	request := kmsg.NewPtrOffsetFetchRequest()
	request.Group, request.RequireStable = p.group, true
	request.Topics = []kmsg.OffsetFetchRequestTopic{{Topic: p.topic, Partitions: []int32{int32(p.partition)}}}
	err = whileBusy(ctx, func() error {
		reply, err := request.RequestWith(ctx, p.client)
		if err != nil {
			return classify(err, readGroup)
		}
		if err := fault.Code(reply.ErrorCode, readGroup, ""); err != nil {
			return err
		}
		if reply.Version < 7 {
			return fault.Refused("exactly-once delivery needs Kafka 2.5 or later")
		}
		if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions) != 1 {
			return errEmptyReply
		}
		offset = reply.Topics[0].Partitions[0].Offset
		return fault.Code(reply.Topics[0].Partitions[0].ErrorCode, "Describe the topic", "")
	})
	if errors.Is(err, kerr.UnstableOffsetCommit) {
		// Going on would be wrong: the next commit could settle that transaction the other way.
		err = fmt.Errorf("the broker holds an unfinished transaction on the group's offset (%w); "+
			"if this lasts, look for a hanging transaction with kafka-transactions.sh find-hanging", err)
	}
	return offset, err
}

// whileBusy repeats a request for as long as the broker declines it, unapplied, because a
// coordinator is still ending the last transaction or is starting up.
func whileBusy(ctx context.Context, request func() error) error {
	busy := []error{
		kerr.ConcurrentTransactions, kerr.UnstableOffsetCommit,
		kerr.CoordinatorNotAvailable, kerr.CoordinatorLoadInProgress, kerr.NotCoordinator,
	}
	for wait := time.Millisecond; ; wait = min(2*wait, 200*time.Millisecond) {
		err := request()
		if !slices.ContainsFunc(busy, func(e error) bool { return errors.Is(err, e) }) {
			return err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return err
		}
	}
}

// classify gives an error from franz-go the meaning that the stage acts on.
func classify(err error, right string) error {
	if code, ok := errors.AsType[*kerr.Error](err); ok {
		return fault.Code(code.Code, right, "")
	}
	if errors.As(err, new(*kgo.ErrFirstReadEOF)) {
		// franz-go would blame the TLS or SASL settings, which have already served to join the group.
		return errors.New("a broker closed the connection")
	}
	return err
}
