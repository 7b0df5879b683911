package demo

import (
	"context"
	"errors"
	"strconv"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

// quickFeatures is the width up to which a fit is quick enough to repeat for each line of output.
const quickFeatures = 256

// peers are the methods that the stage's output is set beside.
var peers = []string{"pca", "lda"}

// preview scores a model on the last rows sent, as if it had projected them all. On the output
// topic they are spread over the versions that came before it.
func (d *Demo) preview(ctx context.Context, model *projector.Model) ([]holdout.Score, error) {
	end := d.producer.sent.Load()
	sent := d.producer.stream.between(max(end-int64(d.plan.window), 0), end)
	var projected []holdout.Row
	err := holdout.Project(model, sent, func(row holdout.Row, projection []float32) {
		row.Values = kernel.Widen(projection)
		projected = append(projected, row)
	})
	if err != nil {
		return nil, err
	}
	if len(d.features) > quickFeatures {
		return d.score(ctx, sent, projected, nil)
	}
	return d.score(ctx, sent, projected, peers)
}

// score trains a Gaussian classifier on projected rows and tests it on the held-out ones among
// them. It returns that score and then each peer's, fitted to the same rows as they were sent.
// A score that needs more rows is empty.
func (d *Demo) score(ctx context.Context, sent, projected []holdout.Row, peers []string) ([]holdout.Score, error) {
	scores := make([]holdout.Score, 1+len(peers))
	train, test := holdout.Hold(projected, heldOutFold)
	asProjected, err := identity(d.settings.Dims, train)
	if err != nil {
		return nil, err
	}
	if scores[0], err = holdout.Test(asProjected, test); err != nil || len(peers) == 0 {
		return scores, err
	}

	train, test = holdout.Hold(sent, heldOutFold)
	learner, err := holdout.Learn(d.features, train, online.Defaults(0))
	if err != nil {
		return nil, err
	}
	for i, method := range peers {
		model, err := learner.FitWith(ctx, projector.Options{Dims: d.settings.Dims, Method: method})
		if errors.Is(err, projector.ErrTooFewRows) {
			return make([]holdout.Score, len(scores)), nil
		}
		if err != nil {
			continue // a peer that fails on this data must not end the demo
		}
		if scores[1+i], err = holdout.Test(model, test); err != nil {
			return nil, err
		}
	}
	return scores, ctx.Err()
}

// identity returns a model that leaves rows as they are, with the classes of the rows given.
func identity(dims int, rows []holdout.Row) (*projector.Model, error) {
	m := &projector.Model{Center: make([]float64, dims), Matrix: make([][]float64, dims)}
	for i := range dims {
		m.Features = append(m.Features, "z"+strconv.Itoa(i))
		m.Matrix[i] = make([]float64, dims)
		m.Matrix[i][i] = 1
	}
	learner, err := holdout.Learn(m.Features, rows, online.Defaults(0))
	if err != nil {
		return nil, err
	}
	set := learner.Statistics()
	for _, label := range set.Labels() {
		moments, _ := set.Moments(label)
		class := projector.Class{Label: label, Rows: moments.Rows, Share: moments.Weight / float64(set.Rows()), Mean: moments.Mean}
		for i := range dims {
			class.Covariance = append(class.Covariance, mat.Row(nil, i, moments.Covariance))
		}
		m.Classes = append(m.Classes, class)
	}
	return m, nil
}
