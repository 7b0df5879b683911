//go:build unix

package main

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
)

// send writes Count messages to Topic, over its partitions in turn. Given an Output topic,
// it also waits for them there and reports their latency. That counts from when a message
// was due, not from when it left, so a stall cannot hide by holding up the producer.
func send(j job) (answer, error) {
	messages, err := readMessages(j.Input)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	client, err := kgo.NewClient(kgo.SeedBrokers(j.Brokers), kgo.DefaultProduceTopic(j.Topic),
		kgo.RecordPartitioner(kgo.RoundRobinPartitioner()), kgo.ProducerBatchCompression(kgo.NoCompression()),
		kgo.ProducerLinger(time.Millisecond), kgo.MaxBufferedBytes(64<<20))
	if err != nil {
		return nil, err
	}
	defer client.Close()
	if j.Output != "" {
		if err := followFromEnd(ctx, client, j.Output); err != nil {
			return nil, err
		}
	}

	a, start := answer{}, time.Now()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		promise := kgo.AbortingFirstErrPromise(client)
		for i := 0; i < j.Count && ctx.Err() == nil; i++ {
			var due time.Duration
			if j.Rate > 0 {
				due = settle + time.Duration(float64(i)/j.Rate*float64(time.Second))
				time.Sleep(due - time.Since(start))
			}
			key := binary.BigEndian.AppendUint64(nil, uint64(due))
			client.Produce(ctx, &kgo.Record{Key: key, Value: messages[i%len(messages)]}, promise.Promise())
		}
		return promise.Err()
	})
	if j.Output != "" {
		group.Go(func() (err error) {
			a, err = receive(ctx, client, j.Count, start)
			return err
		})
	}
	err = group.Wait()
	return a, err
}

// settle is time for the consumer to connect before the first timed message.
const settle = 200 * time.Millisecond

func followFromEnd(ctx context.Context, client *kgo.Client, topic string) error {
	ends, err := kadm.NewClient(client).ListEndOffsets(ctx, topic)
	if err = errors.Join(err, ends.Error()); err != nil {
		return err
	}
	client.AddConsumePartitions(ends.KOffsets())
	return nil
}

func receive(ctx context.Context, client *kgo.Client, count int, start time.Time) (answer, error) {
	latencies, models := make([]time.Duration, 0, count), map[string]bool{}
	for len(latencies) < count {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			return nil, err
		}
		now := time.Since(start)
		for record := range fetches.RecordsAll() {
			latencies = append(latencies, now-time.Duration(binary.BigEndian.Uint64(record.Key)))
			for _, header := range record.Headers {
				if header.Key == pipeline.HeaderModelVersion && !models[string(header.Value)] {
					models[string(header.Value)] = true
				}
			}
		}
	}
	wall := time.Since(start).Seconds()
	slices.Sort(latencies)
	return answer{"wall": wall, "models": len(models), "p50": latencies[count/2].Seconds(), "p99": latencies[count*99/100].Seconds()}, nil
}

// copyTopic is a stage that only copies messages, through klproj's own client. It runs until killed.
func copyTopic(j job) (answer, error) {
	settings := config.Default().Kafka
	settings.Brokers = []string{j.Brokers}
	cluster, err := kafkago.New(settings)
	if err != nil {
		return nil, err
	}
	defer cluster.Close()
	group, ctx := errgroup.WithContext(context.Background())
	topic, err := cluster.Topic(ctx, j.Topic)
	if err != nil {
		return nil, err
	}
	for partition := range topic.Partitions {
		// As in the stage, the next fetch overlaps the produce.
		fetches := make(chan pipeline.Fetched, 1)
		group.Go(func() error {
			defer close(fetches)
			for offset := int64(0); ; {
				fetched, err := cluster.Fetch(ctx, j.Topic, partition, offset)
				if err != nil {
					return err
				}
				select {
				case fetches <- fetched:
					offset = fetched.Next
				case <-ctx.Done():
					return nil
				}
			}
		})
		group.Go(func() error {
			for fetched := range fetches {
				if err := republish(ctx, cluster, fetched, j.Output); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return nil, group.Wait()
}

func republish(ctx context.Context, cluster pipeline.Cluster, fetched pipeline.Fetched, topic string) error {
	const batchBytes, recordOverhead = 1_000_000, 32
	if fetched.Release != nil {
		defer fetched.Release()
	}
	for messages := fetched.Messages; len(messages) > 0; {
		n, size := 0, 0
		for ; n < len(messages); n++ {
			if size += len(messages[n].Key) + len(messages[n].Value) + recordOverhead; size > batchBytes && n > 0 {
				break
			}
			messages[n].Topic = topic
		}
		if err := cluster.Produce(ctx, messages[:n]); err != nil {
			return err
		}
		messages = messages[n:]
	}
	return nil
}
