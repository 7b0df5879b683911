package main

import (
	"regexp"
	"time"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/topicio"
	"github.com/klproj/klproj/pipeline/kafkago"
)

// topicFlags are those of a command that reads or writes one topic.
type topicFlags struct {
	name     string
	patience time.Duration
}

func bindTopic(cmd *cobra.Command, purpose string) *topicFlags {
	f := new(topicFlags)
	cmd.Flags().StringVar(&f.name, "topic", "", "`TOPIC` "+purpose)
	cmd.Flags().DurationVar(&f.patience, "timeout", 30*time.Second, "give up when Kafka has been out of reach for this `DURATION`; 0 never does")
	return f
}

var legalTopic = regexp.MustCompile(`^[a-zA-Z0-9._-]{1,249}$`)

// connect makes a client, which the caller closes. It does not yet reach the brokers.
func (f *topicFlags) connect(cmd *cobra.Command, settings config.Settings) (topicio.Topic, error) {
	switch {
	case f.name == "":
		return topicio.Topic{}, usagef("--topic is required")
	case !legalTopic.MatchString(f.name):
		return topicio.Topic{}, usagef("--topic is %q: Kafka allows up to 249 letters, digits, dots, dashes and underscores", f.name)
	case f.patience < 0:
		return topicio.Topic{}, usagef("--timeout is %v: it must not be negative", f.patience)
	}
	cluster, err := kafkago.New(settings.Kafka)
	if err != nil {
		return topicio.Topic{}, usageError{err}
	}
	return topicio.Topic{Cluster: cluster, Name: f.name, Patience: f.patience, Log: newLogger(cmd, settings)}, nil
}
