// Package stagetest makes labelled rows for tests of the stage, and checks statistics against a
// plain two-pass computation.
package stagetest

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/stats"
)

// Row is one row of a table. An empty label is none.
type Row struct {
	ID     int64
	Label  string
	Values map[string]float64
	Wild   bool // it has been given a value that the stage should not learn
}

// Source makes numbered rows of Gaussian classes.
type Source struct {
	Features []string
	Labels   []string
	// Turn moves the classes: class k stands out along feature k + Turn.
	Turn int

	random *rand.Rand
	next   int64
}

// NewSource returns a source with the features f0, f1 and so on.
func NewSource(seed uint64, features int, labels ...string) *Source {
	s := &Source{Labels: labels, random: rand.New(rand.NewPCG(seed, 1))}
	for i := range features {
		s.Features = append(s.Features, fmt.Sprintf("f%d", i))
	}
	return s
}

// Rows draws rows of all classes in turn.
func (s *Source) Rows(n int) []Row {
	rows := make([]Row, n)
	for i := range rows {
		class := int(s.next) % len(s.Labels)
		rows[i] = Row{ID: s.next, Label: s.Labels[class], Values: make(map[string]float64, len(s.Features))}
		for j, feature := range s.Features {
			value := 100 + s.random.NormFloat64()*(1+0.1*float64(class))
			if j == (class+s.Turn)%len(s.Features) {
				value += 3
			}
			rows[i].Values[feature] = value
		}
		s.next++
	}
	return rows
}

// Encode writes rows as an Arrow stream of the columns id, the given features and label.
func Encode(features []string, rows []Row) []byte {
	ids, labels := array.NewInt64Builder(memory.DefaultAllocator), array.NewStringBuilder(memory.DefaultAllocator)
	for _, row := range rows {
		ids.Append(row.ID)
		labels.Append(row.Label)
	}
	columns := []arrowtest.Column{{Name: "id", Array: ids.NewArray()}}
	for _, feature := range features {
		values := array.NewFloat64Builder(memory.DefaultAllocator)
		for _, row := range rows {
			values.Append(row.Values[feature])
		}
		columns = append(columns, arrowtest.Column{Name: feature, Array: values.NewArray()})
	}
	columns = append(columns, arrowtest.Column{Name: "label", Array: labels.NewArray()})

	var stream bytes.Buffer
	record := arrowtest.Record(columns...)
	writer := ipc.NewWriter(&stream, ipc.WithSchema(record.Schema()))
	if err := errors.Join(writer.Write(record), writer.Close()); err != nil {
		panic(err) // plain columns written to memory
	}
	return stream.Bytes()
}

// Learnable tells whether a row has a label, and an honest number for each feature.
func (r Row) Learnable(features []string) bool {
	return r.Label != "" && !r.Wild && !slices.ContainsFunc(features, func(feature string) bool {
		value, ok := r.Values[feature]
		return !ok || math.IsNaN(value)
	})
}

// CheckStatistics fails the test unless set holds each learnable row exactly once.
func CheckStatistics(t testing.TB, set *stats.Set, rows []Row) {
	t.Helper()
	features, classes := set.Features(), map[string][][]float64{}
	for _, row := range rows {
		if row.Learnable(features) {
			values := make([]float64, len(features))
			for i, feature := range features {
				values[i] = row.Values[feature]
			}
			classes[row.Label] = append(classes[row.Label], values)
		}
	}
	if len(classes) != len(set.Labels()) {
		t.Fatalf("learned the classes %q, want %d of them", set.Labels(), len(classes))
	}
	for label, class := range classes {
		got, _ := set.Moments(label)
		if got.Rows != int64(len(class)) {
			t.Fatalf("class %q has %d rows, want %d", label, got.Rows, len(class))
		}
		checkMoments(t, label, got, class)
	}
}

func checkMoments(t testing.TB, label string, got stats.Moments, rows [][]float64) {
	t.Helper()
	const tolerance = 1e-9
	n, mean := float64(len(rows)), make([]float64, len(got.Mean))
	for i := range mean {
		for _, row := range rows {
			mean[i] += row[i] / n
		}
		if !(math.Abs(got.Mean[i]-mean[i]) <= tolerance) {
			t.Fatalf("class %q has mean[%d] = %v, want %v", label, i, got.Mean[i], mean[i])
		}
		for j := range i + 1 {
			var want float64
			for _, row := range rows {
				want += (row[i] - mean[i]) * (row[j] - mean[j]) / n
			}
			if !(math.Abs(got.Covariance.At(i, j)-want) <= tolerance) {
				t.Fatalf("class %q has covariance[%d, %d] = %v, want %v", label, i, j, got.Covariance.At(i, j), want)
			}
		}
	}
}
