package table

import (
	"compress/gzip"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/csvfile"
)

// Format is a kind of file to write.
type Format int

// The formats that can be written.
const (
	CSV Format = iota
	GzippedCSV
	ArrowFile
	ArrowStream
	Parquet
)

// FormatOf goes by a path's extension. With none, as in /dev/stdout, it is CSV.
func FormatOf(path string) (Format, error) {
	path = strings.ToLower(path)
	switch extension := filepath.Ext(path); {
	case extension == ".csv" || extension == "":
		return CSV, nil
	case strings.HasSuffix(path, ".csv.gz"):
		return GzippedCSV, nil
	case extension == ".arrow" || extension == ".feather" || extension == ".ipc":
		return ArrowFile, nil
	case extension == ".arrows":
		return ArrowStream, nil
	case extension == ".parquet" || extension == ".pq":
		return Parquet, nil
	default:
		return 0, fmt.Errorf("cannot write %.40q files: end the name in .csv, .csv.gz, .arrow, .feather, .arrows or .parquet", extension)
	}
}

// IsCSV says whether the format holds only text.
func (f Format) IsCSV() bool { return f == CSV || f == GzippedCSV }

// writer writes batches that are not slices. Close finishes the data, and leaves its file open.
type writer interface {
	Write(arrowipc.Batch) error
	Close() error
}

func newWriter(out io.Writer, format Format, schema *arrowipc.Schema, style csvfile.Style, limits arrowipc.Limits) (writer, error) {
	switch format {
	case ArrowFile, ArrowStream:
		return arrowipc.NewWriter(out, schema, format == ArrowFile, limits)
	case Parquet:
		return newParquetWriter(out, schema, limits)
	}
	w := &csvWriter{}
	if format == GzippedCSV {
		w.zipper = gzip.NewWriter(out)
		out = w.zipper
	}
	w.Writer = csvfile.NewWriter(out, style)
	return w, w.Text(csvfile.Header(schema))
}

type csvWriter struct {
	*csvfile.Writer
	zipper *gzip.Writer
}

func (w *csvWriter) Write(b arrowipc.Batch) error { return w.Rows(b, nil) }

func (w *csvWriter) Close() error {
	if err := w.Flush(); err != nil || w.zipper == nil {
		return err
	}
	return w.zipper.Close()
}
