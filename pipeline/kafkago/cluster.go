// Package kafkago connects a stage to Kafka with at-least-once delivery.
//
// It is built on kafka-go's protocol, SASL, compression and balancer packages rather than on its
// Reader, Transport and ConsumerGroup, which cannot keep the promises of [pipeline.Cluster]:
// Reader returns aborted messages and skips expired ones; Transport answers from cached metadata
// and reports a missing right as a missing topic; ConsumerGroup cannot be cancelled while it
// joins, stops its heartbeats when a rebalance starts, and has the broker make a deleted topic
// again.
package kafkago

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/compress"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/pipeline"
)

type cluster struct {
	pool           *pool
	seeds          []string
	sessionTimeout time.Duration
	compression    compress.Compression

	mu           sync.Mutex
	answered     []string // the broker that last answered a question that any could
	known        []string // the brokers in the last metadata
	layouts      map[string]layout
	batchBytes   map[place]int     // the largest record batch of the last fetch
	coordinators map[string]string // by group
	lingering    map[string]string // by group: a member that could not leave
}

// New returns a client that connects when it is first used.
func New(settings config.Kafka) (pipeline.Cluster, error) {
	if len(settings.Brokers) == 0 {
		return nil, errors.New("no brokers are set")
	}
	var compression compress.Compression
	if err := compression.UnmarshalText([]byte(cmp.Or(settings.Compression, "none"))); err != nil {
		return nil, err
	}
	secure, err := settings.TLSConfig()
	if err != nil {
		return nil, err
	}
	login, err := mechanism(settings)
	if err != nil {
		return nil, err
	}
	return &cluster{
		pool:           newPool(&dialer{tls: secure, sasl: login, user: settings.SASLUser}),
		seeds:          slices.Clone(settings.Brokers),
		sessionTimeout: cmp.Or(settings.SessionTimeout, config.Default().Kafka.SessionTimeout),
		compression:    compression,
		layouts:        map[string]layout{},
		batchBytes:     map[place]int{},
		coordinators:   map[string]string{},
		lingering:      map[string]string{},
	}, nil
}

func (c *cluster) Close() error {
	c.pool.close()
	return nil
}

func mechanism(settings config.Kafka) (sasl.Mechanism, error) {
	password, err := settings.Password()
	if err != nil {
		return nil, err
	}
	algorithm := scram.SHA256
	switch settings.SASL {
	case "", "none":
		return nil, nil
	case "plain":
		return plain.Mechanism{Username: settings.SASLUser, Password: string(password)}, nil
	case "scram-sha-256":
	case "scram-sha-512":
		algorithm = scram.SHA512
	default:
		return nil, fmt.Errorf("unknown SASL mechanism %q", settings.SASL)
	}
	login, err := scram.Mechanism(algorithm, settings.SASLUser, string(password))
	if err != nil {
		// The library's error quotes the password.
		return nil, errors.New("the SASL user name or password has a character that SCRAM does not allow")
	}
	return login, nil
}
