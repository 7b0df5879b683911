//go:build interop && unix

package chaos

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/twmb/franz-go/pkg/kadm"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
	"github.com/klproj/klproj/projector"
)

func (r *trial) connect() pipeline.Cluster {
	cluster, err := kafkago.New(r.settings.Kafka)
	must(r.T, err)
	r.Cleanup(func() { _ = cluster.Close() })
	return cluster
}

// checkOutput reads the output as a read-committed consumer. Checking each row against the model
// that its header names also shows that no version has forked.
func (r *trial) checkOutput() {
	models := map[string]*projector.Model{}
	_, _, err := pipeline.ReadModels(r.Context(), r.connect(), r.settings.Name, func(m *projector.Model, _ time.Time) {
		models[strconv.Itoa(m.Version)] = m
	})
	must(r.T, err)

	seen := make([]int, len(r.input.rows))
	var last [partitions]int64
	for _, m := range r.admin.Read(r.settings.Output) {
		at := slices.IndexFunc(m.Headers, func(h pipeline.Header) bool { return h.Key == pipeline.HeaderModelVersion })
		if at < 0 || models[string(m.Headers[at].Value)] == nil {
			r.Fatalf("partition %d offset %d names no model in the log: %q", m.Partition, m.Offset, m.Headers)
		}
		for _, id := range r.checkMessage(m, models[string(m.Headers[at].Value)]) {
			if seen[id]++; seen[id] == 1 {
				if id < last[m.Partition] || int(id)/rowsPerMessage%partitions != m.Partition {
					r.Fatalf("row %d is out of place, after row %d in partition %d", id, last[m.Partition], m.Partition)
				}
				last[m.Partition] = id
			}
		}
	}
	var missing, repeated int
	for _, count := range seen {
		missing, repeated = missing+max(1-count, 0), repeated+max(count-1, 0)
	}
	r.Logf("of %d rows, %d are missing and %d repeated, under %d model versions", len(seen), missing, repeated, len(models))
	if missing > 0 || repeated > 0 && r.settings.Delivery == config.ExactlyOnce {
		r.Error("the output breaks the guarantee")
	}
	if rejected := r.admin.Read(r.settings.Name + "-rejected"); len(rejected) > 0 {
		r.Errorf("%d messages were rejected, the first with %q", len(rejected), rejected[0].Headers)
	}
}

// checkMessage returns the numbers of a message's rows.
func (r *trial) checkMessage(m pipeline.Message, model *projector.Model) (ids []int64) {
	reader, err := ipc.NewReader(bytes.NewReader(m.Value))
	must(r.T, err)
	defer reader.Release()
	for reader.Next() {
		batch := reader.RecordBatch()
		projection := batch.Column(2).(*array.FixedSizeList).ListValues().(*array.Float32).Float32Values()
		for row, id := range batch.Column(0).(*array.Int64).Int64Values() {
			if id == abortedID {
				r.Fatalf("partition %d offset %d comes from an aborted transaction", m.Partition, m.Offset)
			}
			for k, weights := range model.Matrix {
				var want float64
				for j, weight := range weights {
					want += weight * (float64(r.input.rows[id][j]) - model.Center[j])
				}
				if got := float64(projection[row*dims+k]); !(deviation(got, want) < 1e-4) {
					r.Fatalf("row %d has %v, and model version %d gives %v", id, got, model.Version, want)
				}
			}
			ids = append(ids, id)
		}
	}
	must(r.T, reader.Err())
	return ids
}

// awaitLearned waits out the learning again that follows a crash, which the offsets do not show.
func (r *trial) awaitLearned() {
	cluster := r.connect()
	r.await("the checkpoints to count all rows", func(*kadm.Client) error {
		set, err := pipeline.ReadStatistics(r.Context(), cluster, r.settings)
		if err == nil && (set == nil || set.Rows() < int64(len(r.input.rows))) {
			err = errors.New("rows are missing")
		}
		return err
	})
}

// checkStatistics compares the merged checkpoints with gonum's two passes over all the rows.
func (r *trial) checkStatistics() {
	set, err := pipeline.ReadStatistics(r.Context(), r.connect(), r.settings)
	must(r.T, err)
	if set == nil || len(set.Labels()) != classes {
		r.Fatal("the checkpoints do not hold every class")
	}
	var worst float64
	for class := range classes {
		rows := r.input.rowsOf(class)
		count, _ := rows.Dims()
		got, _ := set.Moments(label(class))
		if got.Rows != int64(count) {
			r.Fatalf("%s has %d rows, want %d", label(class), got.Rows, count)
		}
		var covariance mat.SymDense
		stat.CovarianceMatrix(&covariance, rows, nil)
		covariance.ScaleSym(float64(count-1)/float64(count), &covariance)
		for i := range features {
			worst = max(worst, deviation(got.Mean[i], stat.Mean(mat.Col(nil, i, rows), nil)))
			for j := range features {
				worst = max(worst, deviation(got.Covariance.At(i, j), covariance.At(i, j)))
			}
		}
	}
	r.Logf("class counts are exact; means and covariances are within %.1e of an offline pass", worst)
	if !(worst <= 1e-9) {
		r.Error("the statistics are not exact")
	}
}

func (in *input) rowsOf(class int) *mat.Dense {
	var data []float64
	for i, row := range in.rows {
		if in.class[i] == class {
			for _, x := range row {
				data = append(data, float64(x))
			}
		}
	}
	return mat.NewDense(len(data)/features, features, data)
}

// deviation is relative, but absolute near zero. It is NaN if got is.
func deviation(got, want float64) float64 { return math.Abs(got-want) / max(math.Abs(want), 1) }
