package compare

import (
	"context"
	_ "embed" // for the report's page
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/projector"
)

const plottedRows = 1200

var (
	//go:embed report/report.html
	reportHTML string
	//go:embed report/report.js
	reportJS string
)

// report is what report.html shows.
type report struct {
	*Result
	Name, Data, Command, Reason string
	Notes                       []string
	Charts                      charts
}

// charts is what report.js draws.
type charts struct {
	Curves   []plottedCurve            `json:"curves"`
	Choice   [2]float64                `json:"choice"` // width and balanced accuracy
	Features []projector.FeatureWeight `json:"features"`
	Pairs    []projector.Pair          `json:"pairs"`
}

type plottedCurve struct {
	Method   string       `json:"method"`
	Accuracy [][2]float64 `json:"accuracy"` // balanced, by width
	Plain    [][2]float64 `json:"plain"`
	Kept     [][2]float64 `json:"kept"`
	// Scatter shows held-out rows in two dimensions, unless the method gave no such model.
	Scatter *display.Scatter `json:"scatter"`
	Caption string           `json:"caption"`
}

// WriteReport writes one self-contained HTML page. It fits each method once more for its scatter
// plot, and the choice on all rows for its features.
func (r *Result) WriteReport(ctx context.Context, w io.Writer, name, runFlags string) error {
	page := report{
		Result:  r,
		Name:    display.Text(name, maxReason),
		Data:    r.describeData(),
		Command: runCommand(runFlags),
		Reason:  strings.Join(r.reasons(), " "),
		Notes:   r.notes(),
	}
	var err error
	if page.Charts.Curves, err = r.plotCurves(ctx); err != nil {
		return err
	}
	learner, err := holdout.Learn(r.data.Features, r.rows, r.options.Learn)
	if err != nil {
		return err
	}
	model, err := learner.FitWith(ctx, r.fitOptions(r.Choice.Method, r.Choice.Width))
	if err != nil {
		return fmt.Errorf("fit %s on all rows: %w", r.Choice.Method, err)
	}
	page.Charts.Choice = [2]float64{float64(r.Choice.Width), r.Choice.Balanced()}
	page.Charts.Features, page.Charts.Pairs = display.TopFeatures(model), display.HardestPairs(model)
	return display.NewPage(reportHTML, reportJS, "'none'").Execute(w, page)
}

func (r *Result) plotCurves(ctx context.Context) ([]plottedCurve, error) {
	train, test := holdout.Hold(r.rows, 0)
	learner, err := holdout.Learn(r.data.Features, train, r.options.Learn)
	if err != nil {
		return nil, err
	}
	fitted := r.Fitted()
	plots := make([]plottedCurve, len(fitted))
	var group errgroup.Group
	group.SetLimit(max(r.options.Workers, 1))
	for i, curve := range fitted {
		plots[i] = plotTrials(curve)
		group.Go(func() error {
			model, err := learner.FitWith(ctx, r.fitOptions(curve.Method, min(2, len(r.data.Features)-1)))
			if err != nil {
				plots[i].Caption = "No model: " + reasonOf(err)
				return ctx.Err()
			}
			if at := slices.Index(r.Widths, len(model.Matrix)); at >= 0 && curve.Trials[at].Err == nil {
				plots[i].Caption = display.Percent(curve.Trials[at].Balanced()) + " balanced"
			}
			return plots[i].addScatter(model, test)
		})
	}
	return plots, group.Wait()
}

func plotTrials(curve Curve) plottedCurve {
	plot := plottedCurve{Method: curve.Method}
	for _, t := range curve.Trials {
		if t.Err == nil {
			plot.Accuracy = append(plot.Accuracy, [2]float64{float64(t.Width), t.Balanced()})
			plot.Plain = append(plot.Plain, [2]float64{float64(t.Width), t.Plain()})
			plot.Kept = append(plot.Kept, [2]float64{float64(t.Width), t.Kept})
		}
	}
	return plot
}

func (p *plottedCurve) addScatter(model *projector.Model, test []holdout.Row) error {
	p.Scatter = display.NewScatter(model, 0, 1)
	return holdout.Project(model, test[:min(len(test), plottedRows)], func(row holdout.Row, projected []float32) {
		p.Scatter.Add(projected, row.Label, true)
	})
}
