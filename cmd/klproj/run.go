package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/franz"
	"github.com/klproj/klproj/pipeline/kafkago"
)

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --brokers HOST:PORT --input TOPIC --output TOPIC",
		Short: "Run the stage: learn from one topic, publish reduced rows to another",
		Long: `Run the stage until it is stopped. It reads Arrow batches from the input topic, learns each
class's mean and covariance, refits the projection on a schedule, and publishes every row to the
output topic. Instances with the same --name share the work.

Every flag is also a key of the --config file and a variable: --refit-every is refit-every and
KLPROJ_REFIT_EVERY. A flag overrides a variable, which overrides the file.`,
		Example: `  klproj run --brokers 127.0.0.1:9092 --input rows --output reduced --dims 4
  klproj run --config klproj.yaml --delivery exactly-once`,
	}
	load := bindSettings(cmd, "brokers", "stage", "columns", "fit", "service", "connection", "limits")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		log := newLogger(cmd, settings)
		err = runStage(cmd.Context(), settings, log)
		if err != nil && settings.LogFormat == "json" {
			log.Error("the stage failed", "reason", err)
			return loggedError{err}
		}
		return err
	}
	return cmd
}

func runStage(ctx context.Context, settings config.Settings, log *slog.Logger) error {
	connect := kafkago.New
	if settings.Delivery == config.ExactlyOnce {
		connect = franz.New
	}
	cluster, err := connect(settings.Kafka)
	if err != nil {
		return usageError{err}
	}
	defer cluster.Close()
	stage, err := pipeline.New(settings, cluster, log)
	if err != nil {
		return usageError{err}
	}
	if settings.Listen != "" && settings.Listen != "off" {
		address, stop, err := serve(settings.Listen, stage.Handler())
		if err != nil {
			return err
		}
		defer stop()
		log.Info("serving the live page, metrics and probes", "url", "http://"+address)
	}

	log.Info("starting", "version", version(), "input", settings.Input, "output", settings.Output,
		"dims", settings.Dims, "method", settings.Method, "delivery", settings.Delivery)
	switch err := stage.Run(ctx); {
	case errors.Is(err, pipeline.ErrMismatch):
		return usageError{err}
	case err != nil:
		return err
	}
	log.Info("stopped")
	return nil
}

// serve answers HTTP requests until stop is called. If the default port is taken, as by another
// instance on the same machine, it takes a free one.
func serve(address string, handler http.Handler) (bound string, stop func(), err error) {
	listener, err := net.Listen("tcp", address)
	if err != nil && address == config.Default().Listen {
		listener, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		return "", nil, fmt.Errorf("cannot serve HTTP, so give another --listen: %w", err)
	}
	server := &http.Server{Handler: handler, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	go server.Serve(listener) //nolint:errcheck // it returns only once it is closed
	return listener.Addr().String(), func() { _ = server.Close() }, nil
}
