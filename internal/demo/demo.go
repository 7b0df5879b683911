// Package demo runs a whole topology in one process: a broker, a producer of labelled rows, the
// stage, and a consumer that scores what the stage publishes.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/broker"
	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
	"github.com/klproj/klproj/projector"
)

const (
	inputTopic  = "rows"
	outputTopic = "reduced"
	partitions  = 3

	pollEvery = 20 * time.Millisecond
	// patience is how long the demo waits for a stage that publishes nothing.
	patience = 5 * time.Minute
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
	if err := checkFit(ctx, data.Features, rows, setup.FitOptions(o.Settings)); err != nil {
		return nil, err
	}
	d := &Demo{settings: o.Settings, features: data.Features, plan: newPlan(len(rows), len(data.Features), o.Duration, o.Drift)}
	d.producer = &producer{stream: stream{rows: rows, driftAt: d.plan.driftAt}, schema: newSchema(data.Features, o.Settings.Label)}
	if o.Drift {
		d.producer.stream.drifted = crossWires(rows)
	}
	d.consumer = &consumer{newest: make([]published, max(len(rows), d.plan.window))}
	if err := d.connect(ctx, o.Log); err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

// checkFit fails at once where the stage would wait for ever.
func checkFit(ctx context.Context, features []string, rows []holdout.Row, o projector.Options) error {
	train, _ := holdout.Hold(rows, heldOutFold)
	set, err := holdout.Learn(features, train)
	if err != nil {
		return err
	}
	_, err = projector.Fit(ctx, set, o)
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

// Run sends rows until the duration is over or ctx ends, and writes what happens to out.
func (d *Demo) Run(ctx context.Context, out io.Writer) error {
	// The topology outlives ctx, so that an interrupted demo still ends with its result.
	alive, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	group, alive := errgroup.WithContext(alive)
	group.Go(func() error { return d.stage.Run(alive) })
	for partition := range partitions {
		group.Go(func() error { return d.consumer.follow(alive, partition) })
	}
	group.Go(func() error {
		defer stop()
		return d.perform(alive, ctx.Done(), newPrinter(out, d))
	})
	return group.Wait()
}

func (d *Demo) perform(ctx context.Context, interrupted <-chan struct{}, p *printer) error {
	p.introduce()
	streamed := make(chan struct{})
	group, streaming := errgroup.WithContext(ctx)
	group.Go(func() error { return p.narrate(streaming, streamed) })
	group.Go(func() error {
		defer close(streamed)
		return d.stream(streaming, interrupted)
	})
	if err := group.Wait(); err != nil {
		return err
	}
	if d.stage.Model() == nil {
		return p.abandon()
	}
	rowsIn, rowsOut := d.producer.sent.Load(), d.consumer.rows()
	scores, err := d.examine(ctx)
	if err != nil {
		return err
	}
	return p.conclude(rowsIn, rowsOut, scores)
}

// stream sends rows at the planned pace, and then waits for the stage to be done with them.
func (d *Demo) stream(ctx context.Context, interrupted <-chan struct{}) error {
	isInterrupted := func() bool {
		select {
		case <-interrupted:
			return true
		default:
			return false
		}
	}
	// A message is stamped with the time that it was due, so a busy machine changes no fading.
	start := time.Now()
	due := func() time.Time {
		return start.Add(time.Duration(float64(d.producer.sent.Load()) / d.plan.rate * float64(time.Second)))
	}
	for sent := int64(0); (d.plan.total == 0 || sent < d.plan.total) && !isInterrupted(); sent = d.producer.sent.Load() {
		count := int64(d.plan.messageRows)
		if d.plan.total > 0 {
			count = min(count, d.plan.total-sent)
		}
		if err := d.producer.send(ctx, int(count), due(), true); err != nil {
			return err
		}
		if err := d.await(ctx, func() bool { return d.backlog() < d.backlogLimit() || isInterrupted() }); err != nil {
			return err
		}
		select {
		case <-time.After(time.Until(due())):
		case <-interrupted:
		}
	}
	if err := d.await(ctx, func() bool { return d.stage.Model() != nil || isInterrupted() }); err != nil || d.stage.Model() == nil {
		return err
	}
	return d.await(ctx, func() bool { return d.backlog() == 0 && (d.hasLearnedAll() || isInterrupted()) })
}

// examine sends every row once more with no label, so that the last model projects them all and
// learns nothing, and scores the result.
func (d *Demo) examine(ctx context.Context) ([]holdout.Score, error) {
	rows := len(d.producer.stream.rows)
	for left := rows; left > 0; left -= d.plan.messageRows {
		if err := d.producer.send(ctx, min(left, d.plan.messageRows), time.Now(), false); err != nil {
			return nil, err
		}
	}
	if err := d.await(ctx, func() bool { return d.backlog() == 0 }); err != nil {
		return nil, err
	}
	return d.score(ctx, rows)
}

func (d *Demo) backlog() int64 { return d.producer.sent.Load() - d.consumer.rows() }

// hasLearnedAll reports whether a refit has seen every labelled row.
func (d *Demo) hasLearnedAll() bool {
	var rows int64
	for _, class := range d.stage.Model().Classes {
		rows += class.Rows
	}
	return rows >= d.producer.labelled
}

func (d *Demo) await(ctx context.Context, done func() bool) error {
	for deadline := time.Now().Add(patience); !done(); sleep(ctx, pollEvery) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("the stage has not caught up in %v: %d rows went in and %d came out", patience, d.producer.sent.Load(), d.consumer.rows())
		}
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
