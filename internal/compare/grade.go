package compare

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/classify"
	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
	"github.com/klproj/klproj/stats"
)

// testedRows bounds the rows of a fold that are tested, to bound the cost of nearest neighbours.
const testedRows = 2500

// A fold is what one round of cross-validation fits to, trains its classifiers on, and tests.
type fold struct {
	learner     *online.Learner
	set         *stats.Set // its statistics
	train, test classify.Rows
}

func (r *Result) newFold(number int) (f fold, err error) {
	train, test := holdout.Hold(r.rows, number)
	if f.learner, err = holdout.Learn(r.data.Features, train, r.options.Learn); err != nil {
		return f, err
	}
	f.set = f.learner.Statistics()
	// The classifiers train on a sample of the rows learned, which has every row of a rare class.
	sampled := f.set
	if o := r.options.Learn; o.SampleRows != online.DefaultSampleRows {
		o.SampleRows = online.DefaultSampleRows
		sampler, err := holdout.Learn(r.data.Features, train, o)
		if err != nil {
			return f, err
		}
		sampled = sampler.Statistics()
	}
	trainRows, testRows := make([][][]float64, len(r.priors)), make([][][]float64, len(r.priors))
	for k, label := range r.data.Labels {
		for _, row := range sampled.Sample(label) {
			trainRows[k] = append(trainRows[k], row.Values)
		}
	}
	for _, row := range test {
		k, _ := slices.BinarySearch(r.data.Labels, row.Label)
		if len(test) <= testedRows || len(testRows[k]) <= testedRows/len(r.priors) {
			testRows[k] = append(testRows[k], row.Values)
		}
	}
	f.train, f.test = r.weigh(trainRows), r.weigh(testRows)
	return f, nil
}

// weigh takes each class's rows. A class weighs the root of its share, as it does in auto's own trials.
func (r *Result) weigh(byClass [][][]float64) classify.Rows {
	out := classify.Rows{Classes: len(byClass)}
	var values []float64
	for k, rows := range byClass {
		for _, row := range rows {
			values, out.Class = append(values, row...), append(out.Class, k)
			out.Weight = append(out.Weight, math.Sqrt(r.priors[k])/float64(len(rows)))
		}
	}
	out.Values = kernel.RowMajor(len(out.Class), len(r.data.Features), values)
	return out
}

// grade adds how the classifiers fare on a model's output.
func (f fold) grade(ctx context.Context, grades *classify.Grades, model *projector.Model) error {
	projection := model.Prepare()
	var outputs [2]classify.Rows
	for i, rows := range []classify.Rows{f.train, f.test} {
		output, err := projector.Apply(projection, nil, rows.Values.Data)
		if err != nil {
			return err
		}
		outputs[i] = rows.With(kernel.RowMajor(rows.Values.Rows, len(model.Matrix), kernel.Widen(output)))
	}
	return grades.Add(ctx, outputs[0], outputs[1])
}

// gradeUnreduced adds how they fare on all the features, standardized.
func (f fold) gradeUnreduced(ctx context.Context, grades *classify.Grades) error {
	d, total := f.train.Values.Cols, floats.Sum(f.train.Weight)
	origin, mean, variance := f.train.Values.Data[:d], make([]float64, d), make([]float64, d)
	for i, x := range f.train.Values.Data { // from the first row, so that a constant stays exact
		mean[i%d] += f.train.Weight[i/d] / total * (x - origin[i%d])
	}
	floats.Add(mean, origin)
	for i, x := range f.train.Values.Data {
		variance[i%d] += f.train.Weight[i/d] / total * (x - mean[i%d]) * (x - mean[i%d])
	}
	standardize := func(rows classify.Rows) classify.Rows {
		values := make([]float64, len(rows.Values.Data))
		for i, x := range rows.Values.Data {
			if variance[i%d] > 0 {
				values[i] = (x - mean[i%d]) / math.Sqrt(variance[i%d])
			}
		}
		return rows.With(kernel.RowMajor(rows.Values.Rows, d, values))
	}
	return grades.Add(ctx, standardize(f.train), standardize(f.test))
}
