//go:build !interop

package kafkatest

import "github.com/klproj/klproj/internal/broker"

// Real tells whether the shared broker is Apache Kafka.
const Real = false

func start() (server, error) {
	b, err := broker.Start(broker.Options{})
	if err != nil {
		return server{}, err
	}
	return server{brokers: []string{b.Addr()}, compact: b.Compact, stop: b.Close}, nil
}
