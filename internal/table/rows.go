package table

import (
	"errors"
	"fmt"
	"io"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/features"
)

// ColumnError means that the file's columns do not suit the settings or the model, as opposed to
// a fault in the file.
type ColumnError struct{ error }

func (e ColumnError) Unwrap() error { return e.error }

// Rows reads a file's features and labels.
type Rows struct {
	Features []string
	// LeftOut names numeric columns that the default rules passed over.
	LeftOut []string

	binding   *features.Binding
	reader    *Reader
	extractor features.Extractor
	read      int64
}

// UnlabelledRows finds the given features in the file, and does not read any label.
func (r *Reader) UnlabelledRows(names []string) (*Rows, error) {
	return r.rows(names, features.Rules{MaxFeatures: r.options.rules().MaxFeatures})
}

func (r *Reader) rows(names []string, rules features.Rules) (*Rows, error) {
	rows := &Rows{Features: names, reader: r, extractor: features.Extractor{Limits: r.options.limits()}}
	if names == nil {
		if err := rows.choose(); err != nil {
			return nil, err
		}
	}
	var err error
	if rows.binding, err = features.Bind(r.Schema(), rules, rows.Features); err != nil {
		return nil, ColumnError{r.fault(err)}
	}
	return rows, nil
}

// LabelledRows finds the given features, or with none those that the options choose, in a file
// that must have rows and a label.
func (r *Reader) LabelledRows(names []string) (*Rows, error) {
	if len(r.ahead) == 0 {
		if err := r.readAhead(); errors.Is(err, io.EOF) {
			return nil, r.fault(errors.New("the file has no rows"))
		} else if err != nil {
			return nil, err
		}
	}
	if err := features.NeedLabel(r.Schema(), r.options.rules().Label); err != nil {
		return nil, ColumnError{r.fault(err)}
	}
	return r.rows(names, r.options.rules())
}

func (rows *Rows) choose() error {
	const maxAhead = 256 // batches
	r := rows.reader
	choice, err := features.Choose(r.Schema(), r.options.rules())
	for err == nil {
		if rows.Features, err = choice.Names(r.ahead); len(rows.Features) > 0 {
			rows.LeftOut = choice.LeftOut
			return nil
		} else if err != nil {
			break
		}
		// The features are a list, and no row so far has told its width.
		if fault := r.readAhead(); errors.Is(fault, io.EOF) || len(r.ahead) > maxAhead {
			return r.fault(errors.New("the list of features is null or empty in the first rows, so its width is unknown"))
		} else if fault != nil {
			return fault
		}
	}
	return ColumnError{r.fault(err)}
}

// Next returns a batch and its rows, or io.EOF. The rows last until the next call.
func (rows *Rows) Next() (arrowipc.Batch, features.Rows, error) {
	b, err := rows.reader.Next()
	if err != nil {
		return b, features.Rows{}, err
	}
	extracted, err := rows.extractor.Rows(rows.binding, []arrowipc.Batch{b})
	if inRow := new(features.RowError); errors.As(err, &inRow) {
		inRow.Row += rows.read
	} else if err != nil {
		err = fmt.Errorf("a batch of %d rows is %w", b.Len, err)
	}
	if err != nil {
		return b, features.Rows{}, rows.reader.fault(err)
	}
	rows.read += int64(b.Len)
	return b, extracted, nil
}
