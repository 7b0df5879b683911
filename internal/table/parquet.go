package table

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	parquetfile "github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/display"
)

// parquetStream gives a Parquet file as an Arrow IPC stream, so that its columns get the same
// checks as any others.
type parquetStream struct {
	records pqarrow.RecordReader
	writer  *ipc.Writer
	pending bytes.Buffer
	rows    int64 // read so far
	total   int64
	ended   bool
}

func (r *Reader) openParquet(file sizedFile) (err error) {
	defer damagedParquet(&err)
	limits := r.options.limits()
	allocator := boundedAllocator{memory.DefaultAllocator, limits}
	properties := parquet.NewReaderProperties(allocator)
	// Otherwise a whole row group is read at once, which may be the whole file.
	properties.BufferedStreamEnabled = true
	properties.MaxCompressedPageSize, properties.MaxUncompressedPageSize = limits.MaxBytes, limits.MaxBytes
	stored, err := parquetfile.NewParquetReader(io.NewSectionReader(file, 0, file.size), parquetfile.WithReadProps(properties))
	if err != nil {
		return err
	}
	if err := checkStoredSchema(stored, limits); err != nil {
		return err
	}
	columns, err := pqarrow.NewFileReader(stored, pqarrow.ArrowReadProperties{BatchSize: 1024}, allocator)
	if err != nil {
		return err
	}
	s := &parquetStream{total: stored.NumRows()}
	if s.records, err = columns.GetRecordReader(r.ctx, nil, nil); err != nil {
		return err
	}
	schema, err := columns.Schema() // unlike the records' schema, it has the file's metadata
	if err != nil {
		return err
	}
	s.writer = ipc.NewWriter(&s.pending, ipc.WithSchema(schema))
	r.fraction = func() float64 { return float64(s.rows) / float64(max(s.total, 1)) }
	return r.openArrowStream(s)
}

// checkStoredSchema checks the Arrow schema that a file may carry, before the library believes it.
func checkStoredSchema(file *parquetfile.Reader, limits arrowipc.Limits) error {
	text := file.MetaData().KeyValueMetadata().FindValue("ARROW:schema")
	if text == nil {
		return nil
	}
	frame, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(*text, "="))
	if err != nil {
		return fmt.Errorf("its Arrow schema: %w", err)
	}
	return arrowipc.CheckSchema(frame, limits)
}

func (s *parquetStream) Read(into []byte) (int, error) {
	for s.pending.Len() == 0 && !s.ended {
		if err := s.advance(); err != nil {
			return 0, err
		}
	}
	return s.pending.Read(into)
}

func (s *parquetStream) advance() (err error) {
	defer damagedParquet(&err)
	if s.records.Next() {
		s.rows += s.records.RecordBatch().NumRows()
		return s.writer.Write(s.records.RecordBatch())
	}
	if err := s.records.Err(); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if s.rows != s.total {
		return fmt.Errorf("it lists %d rows and holds %d", s.total, s.rows)
	}
	s.ended = true
	return s.writer.Close()
}

// parquetError does not unwrap, as the library's io.EOF must not pass for the end of the rows.
type parquetError string

func (e parquetError) Error() string { return string(e) }

// damagedParquet names the format in an error or a panic of the Parquet library.
func damagedParquet(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
	if *err != nil && !errors.As(*err, new(parquetError)) {
		*err = parquetError(fmt.Sprintf("cannot read the Parquet data: %s", display.Text((*err).Error(), 300)))
	}
}

// boundedAllocator panics on a size over the limit. Unlike a failed allocation, that can be caught.
type boundedAllocator struct {
	memory.Allocator
	limits arrowipc.Limits
}

func (a boundedAllocator) Allocate(size int) []byte {
	a.check(size)
	return a.Allocator.Allocate(size)
}

func (a boundedAllocator) Reallocate(size int, old []byte) []byte {
	a.check(size)
	return a.Allocator.Reallocate(size, old)
}

func (a boundedAllocator) check(size int) {
	if err := a.limits.Fit(int64(size)); err != nil {
		panic(fmt.Errorf("a column is %w", err))
	}
}
