package demo

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/projector"
)

// leastTested is the number of held-out rows below which a running score is mostly noise.
const leastTested = 20

// printer tells the demo's story: a table with a line for each model version, and the result.
type printer struct {
	*Demo
	out      io.Writer
	err      error // the first that out gave
	start    time.Time
	lastLine time.Time
	version  int   // the last one printed
	rowsIn   int64 // likewise
	drifted  bool
	idle     bool
}

func newPrinter(out io.Writer, d *Demo) *printer {
	return &printer{Demo: d, out: out, start: time.Now(), lastLine: time.Now()}
}

func (p *printer) printf(format string, args ...any) {
	if p.err == nil {
		_, p.err = fmt.Fprintf(p.out, format, args...)
	}
}

func (p *printer) row(cells ...any) {
	p.printf("%7s %10s %10s %7s %8s %10s %7s %7s\n", cells...)
}

func (p *printer) introduce() {
	p.printf("Stream: topic %q → stage → topic %q, on an embedded Kafka broker at %s\n", inputTopic, outputTopic, p.broker.Addr())
	p.printf("        %s features in and %d out, paced at %s rows a second\n",
		display.Count(int64(len(p.features))), p.settings.Dims, display.Count(max(int64(p.plan.rate+0.5), 1)))
	p.printf("        One row in %d is held out: it is sent with no label, so nothing learns it.\n", holdout.Folds)
	if p.plan.driftAt > 0 {
		p.printf("        The stage forgets with a half-life of %v. PCA and LDA are fitted afresh for each line.\n", p.plan.halfLife)
	}
	p.printf("\n%46s %s\n", "divergence", "  held-out accuracy so far")
	p.row("time", "rows in", "rows out", "model", "kept", "klproj", "PCA", "LDA")
}

// narrate prints a line for each new version, and at intervals, until streamed is closed.
func (p *printer) narrate(ctx context.Context, streamed <-chan struct{}) error {
	for last := false; !last && p.err == nil; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-streamed:
			last = true
		case <-time.After(pollEvery):
		}
		if p.plan.driftAt > 0 && !p.drifted && p.producer.sent.Load() > p.plan.driftAt {
			p.drifted = true
			p.printf("  --- the data changes: each feature now carries another's values ---\n")
		}
		model := p.stage.Model()
		quiet := time.Since(p.lastLine)
		switch {
		case model != nil && model.Version > p.version, quiet >= p.plan.reportEvery && p.producer.sent.Load() > p.rowsIn:
			if err := p.report(ctx, model); err != nil {
				return err
			}
		case quiet >= p.plan.reportEvery+3*time.Second && !p.idle:
			p.idle = true
			p.printf("  --- waiting for the stage to fit these rows ---\n")
		}
	}
	return p.err
}

func (p *printer) report(ctx context.Context, model *projector.Model) error {
	p.lastLine, p.rowsIn, p.idle = time.Now(), p.producer.sent.Load(), false
	progress := []any{
		strconv.FormatFloat(time.Since(p.start).Seconds(), 'f', 1, 64) + "s",
		display.Count(p.rowsIn), display.Count(p.consumer.rows()),
	}
	line := func(model *projector.Model, scores []holdout.Score) {
		cells := []any{progress[0], progress[1], progress[2], "-", "-", "-", "-", "-"}
		if model != nil {
			p.version = model.Version
			cells[3], cells[4] = "v"+strconv.Itoa(model.Version), display.Percent(model.Diagnostics.Kept)
		}
		for i, score := range scores {
			if score.Rows >= leastTested {
				cells[5+i] = display.Percent(score.Accuracy())
			}
		}
		p.row(cells...)
	}
	if model == nil {
		line(nil, nil)
		return nil
	}
	if model.Version > p.version+1 { // versions that came and went between two looks
		_, _, err := pipeline.ReadModels(ctx, p.cluster, p.settings.Name, func(m *projector.Model, _ time.Time) {
			if m.Version > p.version && m.Version < model.Version {
				line(m, nil)
			}
		})
		if err != nil {
			return err
		}
	}
	scores, err := p.preview(ctx, model)
	if err == nil {
		line(model, scores)
	}
	return err
}

func (p *printer) abandon() error {
	p.printf("\nStopped before the first model.\n")
	return p.err
}

func (p *printer) conclude(rowsIn, rowsOut int64, scores []holdout.Score) error {
	p.printf("\n%s rows in, %s rows out. Then each row went through model v%d once more, unlabelled.\n",
		display.Count(rowsIn), display.Count(rowsOut), p.stage.Model().Version)
	p.printf("A Gaussian classifier trained on that output, on the %s held-out rows (±%.1f points):\n\n",
		display.Count(int64(scores[0].Rows)), 100*scores[0].StandardError())
	for i, score := range scores {
		name, accuracy := "klproj", "no model"
		if i > 0 {
			name = strings.ToUpper(peers[i-1])
		}
		if score.Rows > 0 {
			accuracy = display.Percent(score.Accuracy())
		}
		p.printf("  %-7s at width %d: %s\n", name, p.settings.Dims, accuracy)
	}
	return p.err
}
