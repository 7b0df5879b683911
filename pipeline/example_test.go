package pipeline_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/broker"
	"github.com/klproj/klproj/internal/stagetest"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
)

// A service runs the stage beside its own work, and serves the stage's page among its own routes.
func Example() {
	brokers, stopBroker := brokerWithRows("measurements") // in a service, its Kafka cluster
	defer stopBroker()

	settings := config.Default()
	settings.Kafka.Brokers = brokers
	settings.Input, settings.Output = "measurements", "measurements-reduced"
	settings.Dims = 2

	cluster, err := kafkago.New(settings.Kafka) // or franz.New, for exactly-once delivery
	if err != nil {
		log.Fatal(err)
	}
	defer cluster.Close()
	stage, err := pipeline.New(settings, cluster, nil)
	if err != nil {
		log.Fatal(err)
	}

	routes := http.NewServeMux()
	routes.Handle("/klproj/", http.StripPrefix("/klproj", stage.Handler()))

	ctx, stop := context.WithTimeout(context.Background(), time.Minute)
	defer stop()
	go func() {
		// The service's own work: here, to look at the first model and shut down.
		defer stop()
		for stage.Model() == nil && ctx.Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
	}()
	if err := stage.Run(ctx); err != nil {
		log.Fatal(err)
	}

	model := stage.Model()
	fmt.Printf("version %d maps %v to %d dimensions\n", model.Version, model.Features, len(model.Matrix))
	// Output: version 1 maps [f0 f1 f2 f3 f4] to 2 dimensions
}

func brokerWithRows(topic string) (brokers []string, stop func()) {
	must := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	b, err := broker.Start(broker.Options{})
	must(err)
	settings := config.Default().Kafka
	settings.Brokers = []string{b.Addr()}
	cluster, err := kafkago.New(settings)
	must(err)
	defer cluster.Close()
	must(cluster.CreateTopic(context.Background(), pipeline.Topic{Name: topic, Partitions: 1}))
	source := stagetest.NewSource(1, 5, "cat", "dog")
	for range 3 {
		value := stagetest.Encode(source.Features, source.Rows(100))
		must(cluster.Produce(context.Background(), []pipeline.Message{{Topic: topic, Value: value}}))
	}
	return settings.Brokers, func() { b.Close() }
}
