// Package franz connects a stage to Kafka with exactly-once delivery.
//
// Reading, topics and group membership are those of package kafkago, so instances in both modes
// see the same cluster. Publishing is franz-go's transactional producer, one for each input
// partition: its output and its offset become visible together or not at all.
//
// Two fences stop a stale owner. Claiming a partition takes over its transactional ID, which ends
// the former owner's open transaction and refuses its later ones. And every transaction commits
// an offset in the name of a group generation, which the broker refuses once that has passed.
package franz

import (
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
)

const (
	// attemptTimeout bounds a claim or a publish, within which franz-go retries by itself.
	attemptTimeout = 30 * time.Second
	// transactionTimeout is how long a dead owner's open transaction holds up the output's
	// readers if nobody claims its partition.
	transactionTimeout = time.Minute
	// maxBatchBytes leaves the size limit to the broker, up to its default limit for a request.
	maxBatchBytes = 100<<20 - 1024
)

type cluster struct {
	pipeline.Cluster
	options     []kgo.Opt
	compression kgo.CompressionCodec
	alive       context.Context
	cancel      context.CancelFunc
}

// generation is what kafkago's assignments offer beyond [pipeline.Assignment].
type generation interface {
	pipeline.Assignment
	Member() (id string, generation int32)
	Confirm(ctx context.Context, partition int) error
}

type assignment struct {
	generation
	cluster      *cluster
	group, topic string
}

// New returns a client that connects when it is first used.
func New(settings config.Kafka) (pipeline.Cluster, error) {
	options, err := producerOptions(settings)
	if err != nil {
		return nil, err
	}
	base, err := kafkago.New(settings)
	if err != nil {
		return nil, err
	}
	alive, cancel := context.WithCancel(context.Background())
	return &cluster{Cluster: base, options: options, compression: codec(settings.Compression), alive: alive, cancel: cancel}, nil
}

func (c *cluster) Join(ctx context.Context, group, topic string, work func(context.Context, pipeline.Assignment) error) error {
	return c.Cluster.Join(ctx, group, topic, func(ctx context.Context, a pipeline.Assignment) error {
		g, ok := a.(generation)
		if !ok {
			return fmt.Errorf("a %T does not name its generation", a)
		}
		return work(ctx, &assignment{generation: g, cluster: c, group: group, topic: topic})
	})
}

func (c *cluster) Close() error {
	c.cancel()
	return c.Cluster.Close()
}

func codec(name string) kgo.CompressionCodec {
	return map[string]kgo.CompressionCodec{
		"gzip": kgo.GzipCompression(), "snappy": kgo.SnappyCompression(), "lz4": kgo.Lz4Compression(), "zstd": kgo.ZstdCompression(),
	}[name]
}

func producerOptions(settings config.Kafka) ([]kgo.Opt, error) {
	// Later versions change the producer's epoch with every transaction. With these it stays as
	// the claim left it, so the requests that this package sends itself can name it.
	versions := kversion.Stable()
	versions.SetMaxKeyVersion(kmsg.Produce.Int16(), 11)
	versions.SetMaxKeyVersion(kmsg.TxnOffsetCommit.Int16(), 4)
	versions.SetMaxKeyVersion(kmsg.EndTxn.Int16(), 4)
	versions.SetMaxKeyVersion(kmsg.OffsetFetch.Int16(), 7)

	options := []kgo.Opt{
		kgo.SeedBrokers(settings.Brokers...),
		kgo.ClientID("klproj"),
		kgo.MaxVersions(versions),
		kgo.DisableClientMetrics(),
		kgo.MetadataMinAge(100 * time.Millisecond),
		kgo.RetryBackoffFn(func(tries int) time.Duration { return min(time.Duration(tries)*20*time.Millisecond, time.Second) }),
		kgo.RetryTimeoutFn(retryTimeout),
		kgo.TransactionTimeout(transactionTimeout),
		kgo.ConcurrentTransactionsBackoff(2 * time.Millisecond),
		kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.ManualFlushing(),
		kgo.MaxBufferedRecords(1 << 30),
		kgo.ProducerBatchMaxBytes(maxBatchBytes),
	}
	secure, err := settings.TLSConfig()
	if err != nil {
		return nil, err
	}
	if secure != nil {
		options = append(options, kgo.DialTLSConfig(secure))
	}
	password, err := settings.Password()
	if err != nil {
		return nil, err
	}
	switch user, pass := settings.SASLUser, string(password); settings.SASL {
	case "plain":
		options = append(options, kgo.SASL(plain.Auth{User: user, Pass: pass}.AsMechanism()))
	case "scram-sha-256":
		options = append(options, kgo.SASL(scram.Auth{User: user, Pass: pass}.AsSha256Mechanism()))
	case "scram-sha-512":
		options = append(options, kgo.SASL(scram.Auth{User: user, Pass: pass}.AsSha512Mechanism()))
	}
	return options, nil
}

// retryTimeout forbids sending the last steps of a transaction twice. The first copy, delayed,
// could otherwise act on the next transaction, which has the same epoch.
func retryTimeout(key int16) time.Duration {
	if key == kmsg.EndTxn.Int16() || key == kmsg.TxnOffsetCommit.Int16() {
		return time.Nanosecond
	}
	return attemptTimeout
}
