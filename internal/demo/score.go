package demo

import (
	"context"
	"errors"
	"strconv"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/projector"
)

// peers are the methods that the stage's output is set beside.
var peers = []string{"pca", "lda"}

// score trains a Gaussian classifier on the last published rows and tests it on the held-out ones
// among them. It returns that score and then each peer's, fitted to the same rows as they were
// sent. A score that needs more rows is empty.
func (d *Demo) score(ctx context.Context, rows int) ([]holdout.Score, error) {
	sent, projected := d.consumer.recent(d.producer.stream, rows)
	scores := make([]holdout.Score, 1+len(peers))
	train, test := holdout.Hold(projected, heldOutFold)
	asPublished, err := identity(d.settings.Dims, train)
	if err != nil {
		return nil, err
	}
	if scores[0], err = holdout.Test(asPublished, test); err != nil {
		return nil, err
	}

	train, test = holdout.Hold(sent, heldOutFold)
	set, err := holdout.Learn(d.features, train)
	if err != nil {
		return nil, err
	}
	for i, method := range peers {
		model, err := projector.Fit(ctx, set, projector.Options{Dims: d.settings.Dims, Method: method})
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
	set, err := holdout.Learn(m.Features, rows)
	if err != nil {
		return nil, err
	}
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
