// Package table reads and writes files of rows in bounded memory: CSV, Arrow IPC and Parquet.
// A file is known by its content, not by its name, and may be gzipped.
package table

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/csvfile"
	"github.com/klproj/klproj/internal/features"
	"github.com/klproj/klproj/pipeline/batch"
)

// Options say how to read a file.
type Options struct {
	batch.Options

	// These are for CSV, as in [csvfile.Options].
	Encoding    encoding.Encoding
	DecimalMark byte
	AsTyped     bool

	// Progress, if not nil, is told what is being done, and the share of it so far or -1.
	Progress func(task string, fraction float64)
}

func (o Options) rules() features.Rules {
	return features.Rules{Label: o.Label, Features: o.Features, Exclude: o.Exclude, MaxFeatures: o.MaxFeatures}.OrDefaults()
}

func (o Options) limits() arrowipc.Limits {
	return arrowipc.Limits{MaxBytes: o.MaxBytes, MaxDepth: o.MaxDepth}.OrDefaults()
}

// format is a file of one kind. Its batches are of any size, and stay as they are until Close.
type format interface {
	Schema() *arrowipc.Schema
	Next() (arrowipc.Batch, error)
}

// maxRows is few enough for a batch's features to stay in the processor's cache.
const maxRows = 1024

// Reader gives a file's rows in batches of a modest size.
type Reader struct {
	ctx     context.Context
	name    string
	options Options
	task    string
	notes   []string
	live    bool
	closers []func() error

	format format
	// fraction says how much of the file lies before the end of the format's last batch, or -1.
	fraction func() float64

	ahead []arrowipc.Batch // read from the format, and not yet given out
}

// Open opens a file, or standard input if the path is "-". Reading stops when ctx ends.
func Open(ctx context.Context, path string, o Options) (*Reader, error) {
	if path == "-" {
		return OpenReader(ctx, "standard input", os.Stdin, o)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r, err := OpenReader(ctx, path, file, o)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	r.closers = append(r.closers, file.Close)
	return r, nil
}

// OpenReader opens data that goes by the given name in errors. Unless it is a regular file or an
// Arrow stream, it is first copied to a temporary file.
func OpenReader(ctx context.Context, name string, data io.Reader, o Options) (*Reader, error) {
	r := &Reader{ctx: ctx, name: name, options: o, task: "checking", fraction: func() float64 { return -1 }}
	if err := r.open(data); err != nil {
		_ = r.Close() // the first error is the one to tell
		return nil, r.fault(err)
	}
	r.task = "reading"
	return r, nil
}

func (r *Reader) open(data io.Reader) error {
	file, regular := regularFile(data)
	if regular {
		data = r.fromStart(file)
	} else {
		data = interruptible(r.ctx, data)
	}
	content := bufio.NewReaderSize(data, 64<<10)
	start, err := peek(content)
	zipped := bytes.HasPrefix(start, []byte("\x1f\x8b"))
	if zipped {
		unzipped, fault := unzip(content)
		if fault != nil {
			return fault
		}
		content = bufio.NewReaderSize(unzipped, 64<<10)
		start, err = peek(content)
	}
	if err != nil {
		return err
	}
	// A CSV header may start with the letters of a magic number, but not with what follows them.
	binary := bytes.ContainsFunc(start, func(r rune) bool { return r < '\t' || r == 0x15 })
	isArrow, isParquet := binary && (arrowipc.IsFile(start) || arrowipc.IsStream(start)), binary && bytes.HasPrefix(start, []byte("PAR1"))
	if !isArrow && !isParquet {
		if err := refuseForeign(start, binary); err != nil {
			return err
		}
	}
	if isArrow && !arrowipc.IsFile(start) && (zipped || !regular) {
		r.live = !regular
		return r.openArrowStream(content)
	}
	if !regular || zipped && (isArrow || isParquet) {
		if file, err = r.spool(content); err != nil {
			return err
		}
		zipped = false
	}
	switch {
	case isArrow:
		return r.openArrow(file, arrowipc.IsFile(start))
	case isParquet:
		return r.openParquet(file)
	}
	return r.openCSV(file, zipped)
}

func peek(content *bufio.Reader) ([]byte, error) {
	start, err := content.Peek(16)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return bytes.Clone(start), err
}

func refuseForeign(start []byte, binary bool) error {
	switch kind := arrowipc.Foreign(start); {
	case kind == "Feather v1" && binary:
		return errors.New("the file is Feather v1; save it as Feather v2, which is the default of pyarrow and R's arrow")
	case kind == "JSON" && bytes.ContainsAny(start, "{\""), kind == "zstd data", kind == "gzip data", kind == "Avro", strings.Contains(kind, "Excel"):
		return fmt.Errorf("the file is %s; save it as CSV, Arrow or Parquet, plain or gzipped", kind)
	}
	return nil
}

func (r *Reader) openCSV(file sizedFile, zipped bool) error {
	open := func() (io.Reader, error) {
		if zipped {
			return unzip(r.fromStart(file))
		}
		return r.fromStart(file), nil
	}
	o := r.options
	csv, err := csvfile.NewReader(open, csvfile.Options{
		Rules: o.rules(), Limits: o.limits(), Encoding: o.Encoding, DecimalMark: o.DecimalMark, AsTyped: o.AsTyped,
	})
	if err != nil {
		return err
	}
	r.format, r.notes = csv, csv.Notes()
	return nil
}

func unzip(zipped io.Reader) (io.Reader, error) {
	content, err := gzip.NewReader(zipped)
	if err != nil {
		return nil, fmt.Errorf("the gzip data is damaged: %w", err)
	}
	return readerFunc(func(into []byte) (int, error) {
		n, err := content.Read(into)
		if errors.Is(err, io.ErrUnexpectedEOF) {
			err = errors.New("the gzip data is cut short")
		}
		return n, err
	}), nil
}

// Schema describes the batches.
func (r *Reader) Schema() *arrowipc.Schema { return r.format.Schema() }

// Notes tell the user what was assumed or passed over in opening the file.
func (r *Reader) Notes() []string { return r.notes }

// Live says whether rows are read as they arrive through a pipe, so that Next may wait.
func (r *Reader) Live() bool { return r.live }

// Next returns at least one row, or io.EOF. The batch stays as it is until Close.
func (r *Reader) Next() (arrowipc.Batch, error) {
	if err := r.ctx.Err(); err != nil {
		return arrowipc.Batch{}, err
	}
	if len(r.ahead) == 0 {
		if err := r.readAhead(); err != nil {
			return arrowipc.Batch{}, err
		}
	}
	rest := r.ahead[0]
	b := rest.Slice(0, min(rest.Len, maxRows))
	if r.ahead[0] = rest.Slice(b.Len, rest.Len-b.Len); b.Len == rest.Len {
		r.ahead[0] = arrowipc.Batch{}
		r.ahead = r.ahead[1:]
	}
	r.report()
	return b, nil
}

// readAhead takes the next batch with rows from the format.
func (r *Reader) readAhead() error {
	for {
		if err := r.ctx.Err(); err != nil {
			return err
		}
		b, err := r.format.Next()
		if errors.Is(err, io.EOF) {
			return io.EOF
		} else if err != nil {
			return r.fault(err)
		}
		if b.Len > 0 {
			r.ahead = append(r.ahead, b)
			return nil
		}
	}
}

func (r *Reader) report() {
	if r.options.Progress != nil {
		r.options.Progress(r.task+" "+r.name, r.fraction())
	}
}

func (r *Reader) fault(err error) error {
	if path := new(os.PathError); errors.As(err, &path) && path.Path == r.name {
		err = path.Err
	}
	return fmt.Errorf("%s: %w", r.name, err)
}

// Close ends the life of every batch.
func (r *Reader) Close() error {
	var err error
	for _, closer := range r.closers {
		err = errors.Join(err, closer())
	}
	r.closers = nil
	return err
}
