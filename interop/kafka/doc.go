// Package kafka holds the script that runs Apache Kafka for tests and benchmarks, and the tests of
// TLS, SASL and ACLs on it. They need the build tag interop.
package kafka
