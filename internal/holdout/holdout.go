// Package holdout splits labelled rows into those to learn from and those to test on, and scores
// a model on the latter.
package holdout

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/klproj/klproj/internal/gaussian"
	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

// Folds is the number of parts that rows are split into.
const Folds = 5

// Row is one labelled row, which belongs to one fold.
type Row struct {
	Values []float64
	Label  string
	Fold   int
}

// Split shuffles the rows that can be learned and deals each class evenly over the folds. The
// same data gives the same result. The rows share the data's memory.
func Split(data *table.Labelled) []Row {
	width := len(data.Features)
	byClass := make([][]Row, len(data.Labels))
	for i, class := range data.Class {
		if values := data.Rows[i*width : (i+1)*width]; class >= 0 && kernel.Bounded(values) {
			byClass[class] = append(byClass[class], Row{Values: values, Label: data.Labels[class]})
		}
	}
	rng := rand.New(rand.NewPCG(1, 1))
	shuffle := func(rows []Row) {
		rng.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	}
	for _, class := range byClass {
		shuffle(class)
	}
	rows := slices.Concat(byClass...)
	for i := range rows {
		rows[i].Fold = i % Folds
	}
	shuffle(rows)
	return rows
}

// Classes counts the distinct labels of the rows.
func Classes(rows []Row) int {
	labels := map[string]bool{}
	for _, row := range rows {
		labels[row.Label] = true
	}
	return len(labels)
}

// Hold returns the rows outside a fold and those in it.
func Hold(rows []Row, fold int) (train, test []Row) {
	for _, row := range rows {
		if row.Fold == fold {
			test = append(test, row)
		} else {
			train = append(train, row)
		}
	}
	return train, test
}

// Learn returns a learner that has been given the rows.
func Learn(features []string, rows []Row, o online.Options) (*online.Learner, error) {
	const batchRows = 1024
	learner, err := online.New(features, o)
	if err != nil {
		return nil, err
	}
	for batch := range slices.Chunk(rows, batchRows) {
		values, class := make([]float64, 0, len(batch)*len(features)), make([]int32, len(batch))
		var labels []string
		for i, row := range batch {
			if !slices.Contains(labels, row.Label) {
				labels = append(labels, row.Label)
			}
			values, class[i] = append(values, row.Values...), int32(slices.Index(labels, row.Label))
		}
		if _, err := online.AddBatch(learner, values, class, labels, time.Time{}); err != nil {
			return nil, err
		}
	}
	return learner, nil
}

// Project calls use with each row and its projection, which is good only during the call.
func Project(model *projector.Model, rows []Row, use func(Row, []float32)) error {
	projection := model.Prepare()
	var projected []float32
	for _, row := range rows {
		var err error
		if projected, err = projector.Apply(projection, projected, row.Values); err != nil {
			return err
		}
		use(row, projected)
	}
	return nil
}

// Score counts test rows, and those of them that were classified correctly.
type Score struct{ Right, Rows int }

// Test projects the rows with the model and classifies them by its classes' Gaussians.
func Test(model *projector.Model, rows []Row) (Score, error) {
	classifier := gaussian.New(model)
	var score Score
	err := Project(model, rows, func(row Row, projected []float32) {
		score.Count(classifier.Classify(projected) == row.Label)
	})
	return score, err
}

// Count adds one row.
func (s *Score) Count(right bool) {
	s.Rows++
	if right {
		s.Right++
	}
}

// Accuracy is the share of rows classified correctly.
func (s Score) Accuracy() float64 {
	return float64(s.Right) / float64(max(s.Rows, 1))
}

// StandardError is that of the accuracy. It counts two more rows of each outcome, as Agresti and
// Coull do, so that a few rows all right do not pass for certainty.
func (s Score) StandardError() float64 {
	n := float64(s.Rows + 4)
	p := float64(s.Right+2) / n
	return math.Sqrt(p * (1 - p) / n)
}
