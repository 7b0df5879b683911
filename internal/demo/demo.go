// Package demo runs a whole topology in one process: a broker, a producer of labelled rows, the
// stage, and a consumer that scores what the stage publishes.
package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/broker"
	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

const (
	inputTopic  = "rows"
	outputTopic = "reduced"
	partitions  = 3
)

// Options describe a demo.
type Options struct {
	// Settings gives the label's name, the fit and the limits. The demo sets the rest.
	Settings config.Settings
	// Duration is how long rows are sent for. Zero is until the context ends.
	Duration time.Duration
	// Drift changes the data midway.
	Drift bool
	Log   *slog.Logger
}

// Demo is a topology that is ready to run.
type Demo struct {
	settings config.Settings
	features []string
	plan     plan
	broker   *broker.Broker
	cluster  pipeline.Cluster
	stage    *pipeline.Stage
	producer *producer
	consumer *consumer
}

// New checks that the rows can give a model, and starts the broker.
func New(ctx context.Context, data *table.Labelled, o Options) (*Demo, error) {
	rows := holdout.Split(data)
	if err := checkFit(ctx, data.Features, rows, setup.LearnerOptions(o.Settings, 1).Fit); err != nil {
		return nil, err
	}
	d := &Demo{settings: o.Settings, features: data.Features, plan: newPlan(len(rows), len(data.Features), o.Duration, o.Drift)}
	d.producer = &producer{stream: stream{rows: rows, driftAt: d.plan.driftAt}, schema: newSchema(data.Features, o.Settings.Label)}
	if o.Drift {
		d.producer.stream.drifted = crossWires(rows)
	}
	d.consumer = new(consumer)
	if err := d.connect(ctx, o.Log); err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

// checkFit fails at once where the stage would wait for ever. That depends on the classes, so a
// few features that vary can stand in for wide data.
func checkFit(ctx context.Context, features []string, rows []holdout.Row, o projector.Options) error {
	train, _ := holdout.Hold(rows, heldOutFold)
	if wires := wiresOf(train); len(wires) > quickFeatures {
		features, o.Dims = features[:2], 1
		for i, row := range train {
			train[i].Values = []float64{row.Values[wires[0].feature], row.Values[wires[1].feature]}
		}
	}
	learner, err := holdout.Learn(features, train, online.Options{})
	if err != nil {
		return err
	}
	_, err = learner.FitWith(ctx, o)
	if errors.Is(err, projector.ErrTooFewRows) {
		return fmt.Errorf("with a fifth of the %d usable rows held out: %w", len(rows), err)
	}
	return err
}

func (d *Demo) connect(ctx context.Context, log *slog.Logger) error {
	sample, _, err := d.producer.encode(0, d.plan.messageRows, true)
	if err != nil {
		return err
	}
	// The broker keeps twice what the producer may be ahead by, so nothing expires unread.
	messageBytes := int64(len(sample))
	retain := 2 * messageBytes * (d.backlogLimit()/int64(d.plan.messageRows)/partitions + 2)
	if d.broker, err = broker.Start(broker.Options{Partitions: partitions, RetainBytes: retain}); err != nil {
		return err
	}

	s := &d.settings
	s.Kafka.Brokers = []string{d.broker.Addr()}
	s.Name, s.Input, s.Output = "demo", inputTopic, outputTopic
	s.Features, s.Exclude, s.Schema = []string{"*"}, nil, "" // the producer sends only the features
	s.RefitEvery, s.HalfLife = d.plan.every, d.plan.halfLife
	if d.cluster, err = kafkago.New(s.Kafka); err != nil {
		return err
	}
	d.producer.cluster, d.consumer.cluster = d.cluster, d.cluster
	limit := map[string]string{"max.message.bytes": strconv.FormatInt(2*messageBytes+1<<20, 10)}
	for _, name := range []string{inputTopic, outputTopic} {
		if err := d.cluster.CreateTopic(ctx, pipeline.Topic{Name: name, Partitions: partitions, Settings: limit}); err != nil {
			return err
		}
	}
	d.stage, err = pipeline.New(*s, d.cluster, log)
	return err
}

// backlogLimit is the number of rows that may be on their way. A first model may need every row.
func (d *Demo) backlogLimit() int64 { return int64(len(d.producer.stream.rows)) }

// Handler serves the stage's page, metrics and probes.
func (d *Demo) Handler() http.Handler { return d.stage.Handler() }

// Close stops the broker.
func (d *Demo) Close() {
	if d.cluster != nil {
		_ = d.cluster.Close() // nothing is owed to a broker that is about to forget everything
	}
	if d.broker != nil {
		d.broker.Close()
	}
}
