package kafkago

import (
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/klproj/klproj/internal/wait"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/internal/fault"
)

const (
	fetchBytes = 1 << 20
	fetchWait  = 500 * time.Millisecond
)

// place is a partition of a topic.
type place struct {
	topic     string
	partition int
}

// fetchMemory backs the messages of one fetch.
type fetchMemory struct {
	reply []byte
	decoder
}

var fetchMemories = sync.Pool{New: func() any { return new(fetchMemory) }}

func (c *cluster) Fetch(ctx context.Context, topic string, partition int, offset int64) (pipeline.Fetched, error) {
	memory, _ := fetchMemories.Get().(*fetchMemory)
	release := sync.OnceFunc(func() { fetchMemories.Put(memory) })
	fetched, err := c.fetch(ctx, place{topic, partition}, offset, memory)
	if err != nil {
		err = fmt.Errorf("read topic %q partition %d at offset %d: %w", topic, partition, offset, err)
	}
	if len(fetched.Messages) == 0 {
		fetched.Messages = nil
		release()
	}
	fetched.Release = release
	return fetched, err
}

func (c *cluster) fetch(ctx context.Context, from place, offset int64, memory *fetchMemory) (pipeline.Fetched, error) {
	addr, err := c.leader(ctx, from.topic, from.partition)
	if err != nil {
		return pipeline.Fetched{}, err
	}
	c.mu.Lock()
	size := fetchSize(c.batchBytes[from])
	c.mu.Unlock()

	var reply kmsg.FetchResponse
	for {
		err = c.pool.use(ctx, addr, requestTimeout, func(conn *conn) error {
			reply = kmsg.FetchResponse{Version: conn.versions[protocol.Fetch]}
			return conn.exchange(fetchRequest(reply.Version, from, offset, size), &reply, &memory.reply)
		})
		if err != nil {
			return pipeline.Fetched{}, c.leaderFailed(ctx, from.topic, from.partition, err)
		}
		if reply.ErrorCode != 0 || len(reply.Topics) > 0 || reply.ThrottleMillis == 0 {
			break
		}
		// A client over its quota gets an empty reply, which must not pass for an empty log.
		if err := wait.For(ctx, time.Duration(reply.ThrottleMillis)*time.Millisecond); err != nil {
			return pipeline.Fetched{}, err
		}
	}
	part, err := onlyPartition(&reply)
	if err != nil {
		return pipeline.Fetched{}, c.leaderFailed(ctx, from.topic, from.partition, fmt.Errorf("broker %s: %w", addr, err))
	}
	if err := memory.decode(from, offset, part.RecordBatches, part.AbortedTransactions); err != nil {
		return pipeline.Fetched{}, fmt.Errorf("broker %s: %w", addr, err)
	}
	if memory.largestBatch > 0 {
		c.mu.Lock()
		c.batchBytes[from] = memory.largestBatch
		c.mu.Unlock()
	}
	return pipeline.Fetched{Messages: memory.messages, Next: memory.next, End: part.LastStableOffset}, nil
}

// fetchSize returns how much to ask for when record batches are about batchBytes long. A broker
// fills the request to the byte, and the batch that it cuts short is read for nothing: with
// batches just over half a megabyte, a fixed size would read everything twice.
func fetchSize(batchBytes int) int {
	if batchBytes == 0 {
		return fetchBytes
	}
	whole := max((fetchBytes+batchBytes/2)/batchBytes, 1) * batchBytes
	return whole + whole/128
}

func fetchRequest(version int16, from place, offset int64, size int) *kmsg.FetchRequest {
	part := kmsg.NewFetchRequestTopicPartition()
	part.Partition, part.FetchOffset, part.PartitionMaxBytes = int32(from.partition), offset, int32(size)
	return &kmsg.FetchRequest{
		Version:        version,
		ReplicaID:      -1,
		MaxWaitMillis:  millis(fetchWait),
		MinBytes:       1,
		MaxBytes:       math.MaxInt32, // the partition's limit is the only one
		IsolationLevel: readCommitted,
		SessionEpoch:   -1, // no session
		Topics:         []kmsg.FetchRequestTopic{{Topic: from.topic, Partitions: []kmsg.FetchRequestTopicPartition{part}}},
	}
}

func onlyPartition(reply *kmsg.FetchResponse) (*kmsg.FetchResponseTopicPartition, error) {
	if err := fault.Code(reply.ErrorCode, readTopic, ""); err != nil {
		return nil, err
	}
	if len(reply.Topics) != 1 || len(reply.Topics[0].Partitions) != 1 {
		return nil, errEmptyReply
	}
	part := &reply.Topics[0].Partitions[0]
	return part, fault.Code(part.ErrorCode, readTopic, "")
}
