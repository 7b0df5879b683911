package pipeline

import (
	"context"
	"errors"
	"time"
)

// Cluster is all that a stage needs from Kafka. The packages kafkago and franz implement it.
//
// Its methods are safe for concurrent use. Each makes one bounded attempt and the stage does the
// retrying, so a client never hides an outage. An error that wraps none of this package's
// sentinel errors is taken to be a passing fault.
type Cluster interface {
	// Topic describes a topic, without creating it.
	Topic(ctx context.Context, name string) (Topic, error)

	// CreateTopic makes a topic with the broker's default replication. It succeeds if the topic
	// already exists.
	CreateTopic(ctx context.Context, topic Topic) error

	// Bounds returns a partition's first retained offset and its last stable offset, which is
	// one past the last offset that a read-committed consumer may see.
	Bounds(ctx context.Context, topic string, partition int) (start, end int64, err error)

	// Fetch returns committed messages from offset on, about a megabyte of them or one larger
	// batch. With nothing to read it waits up to half a second and returns none. Only then is
	// Next still offset: a fetch that the broker throttles is waited out and made again.
	Fetch(ctx context.Context, topic string, partition int, offset int64) (Fetched, error)

	// Produce writes messages outside any transaction and waits for all in-sync replicas. The
	// messages for one partition go in order, as one record batch: the caller keeps them within
	// the topic's size limit. It does not keep the messages' memory.
	Produce(ctx context.Context, messages []Message) error

	// Join is a member of a consumer group on one topic until ctx ends, and then leaves it.
	// It calls work for each generation, with a context that ends with that generation or with
	// ctx, and stays a member until work returns, so that work can finish what it has in hand.
	// If work returns nil early, Join rejoins. If work fails, Join leaves and returns the error.
	// New partitions of the topic start a new generation.
	Join(ctx context.Context, group, topic string, work func(context.Context, Assignment) error) error

	// Close releases the connections.
	Close() error
}

// Assignment is this member's share of the input for one generation of its group.
type Assignment interface {
	// Partitions lists the partitions to work on. It may be empty.
	Partitions() []int

	// Claim starts publishing for one of the partitions. It returns the group's committed
	// offset, or -1 if there is none.
	Claim(ctx context.Context, partition int) (publisher Publisher, published int64, err error)
}

// Publisher delivers the results of one input partition. One goroutine uses it at a time.
type Publisher interface {
	// Publish writes messages as [Cluster.Produce] does, then moves the committed offset to
	// next. There may be no messages.
	//
	// At least once, the commit follows the acknowledgement, by up to a second. Exactly once,
	// both are one transaction.
	//
	// After [ErrTooLarge] or [ErrBadRecord] the offset has not moved and the publisher is still
	// good. After any other error the outcome is unknown: close it, and claim the partition
	// again to find out.
	Publish(ctx context.Context, messages []Message, next int64) error

	// Close commits an offset that is still owed.
	Close(ctx context.Context) error
}

// Message is a Kafka record. A nil Value is a tombstone, which an empty one is not.
type Message struct {
	Topic     string
	Partition int
	Offset    int64 // ignored when writing
	Time      time.Time
	Key       []byte
	Value     []byte
	Headers   []Header
}

// Header is a Kafka record header.
type Header struct {
	Key   string
	Value []byte
}

// Topic describes a Kafka topic.
type Topic struct {
	Name string
	// ID changes when the topic is deleted and made again. It is empty if the broker has none.
	ID         string
	Partitions int
	// Settings holds topic configuration such as "cleanup.policy". In a description it is nil
	// if the user may not read it.
	Settings map[string]string
}

// Fetched is the result of one fetch.
type Fetched struct {
	// Messages holds no aborted message and no transaction marker.
	Messages []Message
	// Next is the offset to fetch from next. It moves past offsets that gave no message.
	Next int64
	// End is the partition's last stable offset.
	End int64
	// Release, if not nil, lets the client reuse the messages' memory. Calling it is optional.
	Release func()
}

// The errors that a [Cluster] wraps, so that the stage can tell what to do next.
var (
	// ErrNoTopic means that the topic or partition does not exist.
	ErrNoTopic = errors.New("no such topic")
	// ErrOutOfRange means that a fetch asked for an offset outside the partition's bounds.
	ErrOutOfRange = errors.New("offset out of range")
	// ErrTooLarge means that the broker refused a record batch for its size.
	ErrTooLarge = errors.New("over the broker's message size limit")
	// ErrBadRecord means that the broker refused a record batch for what a message in it holds,
	// such as a timestamp too far off, or no key on a compacted topic.
	ErrBadRecord = errors.New("the broker does not accept the message")
	// ErrFenced means that this member no longer owns the partition, and must rejoin its group.
	ErrFenced = errors.New("the partition has another owner")
	// ErrRefused means that trying again cannot help: a wrong password, a certificate that is
	// not trusted, a missing right, or a request that the broker holds invalid.
	ErrRefused = errors.New("refused")
)
