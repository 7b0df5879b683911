// Package pipeline is klproj's stream stage, free of any Kafka client, so that it can run inside
// another Go service:
//
//	input ─▶ decode ─┬─▶ project with the current model ─▶ encode ─▶ output
//	                 ├─▶ learn, per partition ─▶ NAME-state ─▶ leader: merge, refit ─▶ NAME-models
//	                 └─▶ unreadable messages ─▶ NAME-rejected
//
// Give [New] the settings and a [Cluster], from package kafkago for at-least-once delivery or
// from package franz for exactly-once, and call [Stage.Run]. Instances with the same name share
// the input's partitions and follow one log of models.
//
// docs/guarantees.md says what the stage promises, and docs/architecture.md how it keeps to that.
package pipeline
