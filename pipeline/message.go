package pipeline

import (
	"context"
	"strconv"
)

// The headers that the stage adds to what it publishes.
const (
	HeaderModelVersion    = "klproj.model.version"
	HeaderSourceTopic     = "klproj.source.topic"
	HeaderSourcePartition = "klproj.source.partition"
	HeaderSourceOffset    = "klproj.source.offset"
	HeaderError           = "klproj.error"
)

// Upper bounds on what Kafka's format adds to a record batch, a message and a header.
const (
	batchOverhead   = 128
	messageOverhead = 36
	headerOverhead  = 10
)

// defaultMessageLimit is Kafka's default, and the most the stage gathers into one record batch.
const defaultMessageLimit = 1 << 20

func header(headers []Header, key string) string {
	for _, h := range headers {
		if h.Key == key {
			return string(h.Value)
		}
	}
	return ""
}

func headerNumber(headers []Header, key string) (int64, bool) {
	number, err := strconv.ParseInt(header(headers, key), 10, 64)
	if err != nil {
		return 0, false
	}
	return number, true
}

func numberHeader(key string, number int64) Header {
	return Header{key, strconv.AppendInt(nil, number, 10)}
}

func (m *Message) size() int {
	size := messageOverhead + len(m.Key) + len(m.Value)
	for _, h := range m.Headers {
		size += headerOverhead + len(h.Key) + len(h.Value)
	}
	return size
}

// messageLimit is the size of the largest record batch that the topic takes.
func messageLimit(topic Topic) int {
	if limit, err := strconv.Atoi(topic.Settings["max.message.bytes"]); err == nil {
		return limit
	}
	return defaultMessageLimit
}

// fitting counts the leading messages that fit one record batch. A message that fits none goes
// alone, since compression may yet get it through.
func fitting(messages []Message, limit int) int {
	room := min(limit, defaultMessageLimit) - batchOverhead
	for i := range messages {
		if room -= messages[i].size(); room < 0 {
			return max(i, 1)
		}
	}
	return len(messages)
}

// readRange visits a partition's messages from one offset up to another, which it must have reached.
func readRange(ctx context.Context, cluster Cluster, topic string, partition int, from, to int64, visit func(Message) error) error {
	for from < to {
		fetched, err := cluster.Fetch(ctx, topic, partition, from)
		if err != nil {
			return err
		}
		for _, m := range fetched.Messages {
			if m.Offset >= to {
				return nil
			}
			if err := visit(m); err != nil {
				return err
			}
		}
		// Compaction can leave nothing between an offset and the end.
		if fetched.Next == from && fetched.End >= to {
			return nil
		}
		from = fetched.Next
	}
	return nil
}
