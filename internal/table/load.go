package table

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/klproj/klproj/pipeline/batch"
)

// Labelled is a file's rows, or a sample of them, in memory.
type Labelled struct {
	Features []string
	// Rows holds the features row by row. A null is NaN.
	Rows []float64
	// Row i has the label Labels[Class[i]], or none if Class[i] is negative. Labels is sorted.
	Class  []int32
	Labels []string
	// Total is the number of rows in the file.
	Total int64
}

// Load reads a file that has labels. If it has over limit rows, and that is not 0, the result
// is a uniform sample of that many, the same every time.
func Load(ctx context.Context, path string, o batch.Options, limit int) (*Labelled, error) {
	r, err := Open(ctx, path, Options{Options: o})
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return r.Load(limit)
}

// LoadFrom is [Load] for data that goes by the given name in errors.
func LoadFrom(ctx context.Context, name string, data io.Reader, o batch.Options, limit int) (*Labelled, error) {
	r, err := OpenReader(ctx, name, data, Options{Options: o})
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return r.Load(limit)
}

// Load is [Load] for a file that is already open.
func (r *Reader) Load(limit int) (*Labelled, error) {
	source, err := r.LabelledRows(nil)
	if err != nil {
		return nil, err
	}
	l, width := &Labelled{Features: source.Features}, len(source.Features)
	var labels []string // of each row kept; empty is none
	random := rand.New(rand.NewPCG(1, 1))
	for {
		_, rows, err := source.Next()
		if errors.Is(err, io.EOF) {
			l.number(labels)
			return l, nil
		} else if err != nil {
			return nil, err
		}
		for i, class := range rows.Class {
			l.Total++
			slot := len(labels)
			if limit <= 0 || slot < limit {
				labels, l.Rows = append(labels, ""), slices.Grow(l.Rows, width)[:len(l.Rows)+width]
			} else if slot = int(random.Int64N(l.Total)); slot >= limit {
				continue
			}
			if labels[slot] = ""; class >= 0 {
				labels[slot] = rows.Labels[class]
			}
			into := l.Rows[slot*width:][:width]
			if rows.Float32 == nil {
				copy(into, rows.Float64[i*width:])
				continue
			}
			for j := range into {
				into[j] = float64(rows.Float32[i*width+j])
			}
		}
	}
}

func (l *Labelled) number(labels []string) {
	distinct := slices.Compact(slices.Sorted(slices.Values(labels)))
	l.Labels = slices.Clone(slices.DeleteFunc(distinct, func(label string) bool { return label == "" }))
	l.Class = make([]int32, len(labels))
	for i, label := range labels {
		class, found := slices.BinarySearch(l.Labels, label)
		if l.Class[i] = int32(class); !found {
			l.Class[i] = -1
		}
	}
}
