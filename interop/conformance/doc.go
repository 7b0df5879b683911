// Package conformance holds the tests that both Kafka clients must pass to be a pipeline.Cluster.
// They run on the embedded broker, and under the build tag interop on real Kafka.
package conformance
