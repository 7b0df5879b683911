package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
)

func TestBrokerServesAtTheAddressItPrints(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	output, writer := io.Pipe()
	root := newRootCommand()
	root.SetOut(writer)
	root.SetArgs([]string{"broker", "--listen", "127.0.0.1:0", "--partitions", "3"})
	done := make(chan error, 1)
	go func() { done <- errors.Join(root.ExecuteContext(ctx), writer.Close()) }()

	line, _ := bufio.NewReader(output).ReadString('\n')
	cluster, err := kafkago.New(config.Kafka{Brokers: []string{strings.TrimSpace(strings.TrimPrefix(line, "listening on "))}})
	if err != nil {
		t.Fatal(err)
	}
	defer cluster.Close()
	if err := cluster.CreateTopic(ctx, pipeline.Topic{Name: "rows"}); err != nil {
		t.Fatal(err)
	}
	if topic, err := cluster.Topic(ctx, "rows"); topic.Partitions != 3 {
		t.Errorf("got %d partitions and the error %v", topic.Partitions, err)
	}
	stop()
	if err := <-done; err != nil {
		t.Error(err)
	}
}

func TestBrokerNamesAWrongFlag(t *testing.T) {
	for _, flag := range [][]string{{"--listen", "9092"}, {"--advertise", "kafka"}, {"--partitions", "0"}, {"--retain-mib", "-1"}} {
		root := newRootCommand()
		root.SetArgs(append([]string{"broker"}, flag...))
		if err := root.ExecuteContext(t.Context()); !errors.As(err, new(usageError)) || !strings.Contains(err.Error(), flag[0]) {
			t.Errorf("%v gave the error %v", flag, err)
		}
	}
}
