package table

import (
	"io"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/csvfile"
	"github.com/klproj/klproj/internal/features"
)

// Results writes what the stage would publish for a file's rows: the columns that are not
// features, and then the projection.
type Results struct {
	writer
	output *features.Output
	kept   []int
	limits arrowipc.Limits
}

// NewResults starts a file. It is flat if asked or if it is CSV, and the style is for CSV.
func (rows *Rows) NewResults(out io.Writer, format Format, dims int, flat bool, style csvfile.Style) (*Results, error) {
	output, err := features.NewOutput(rows.binding, dims, flat || format.IsCSV())
	if err != nil {
		return nil, err
	}
	r := &Results{output: output, kept: rows.binding.Kept, limits: rows.extractor.Limits}
	r.writer, err = newWriter(out, format, output.Schema, style, r.limits)
	return r, err
}

// Write adds a batch from [Rows.Next] with its projection. A row of NaN becomes a null.
func (r *Results) Write(b arrowipc.Batch, projection []float32) error {
	kept := arrowipc.Batch{Offset: b.Offset, Len: b.Len}
	for _, column := range r.kept {
		kept.Columns = append(kept.Columns, b.Columns[column])
	}
	gathered := arrowipc.NewGatherer(r.output.Schema.Fields[:len(r.kept)], r.limits)
	if err := gathered.Add(kept); err != nil {
		return err
	}
	whole := gathered.Batch()
	for _, column := range r.output.Projection(projection) {
		whole.Columns = append(whole.Columns, *column)
	}
	return r.writer.Write(whole)
}
