package table

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"

	"github.com/klproj/klproj/internal/arrowipc"
)

// parquetWriter hands batches to arrow-go as IPC streams, in types that Parquet has.
type parquetWriter struct {
	file    *pqarrow.FileWriter
	schema  *arrowipc.Schema
	frame   []byte
	limits  arrowipc.Limits
	encoder arrowipc.Encoder
	held    int64 // bytes in the open row group
}

func newParquetWriter(out io.Writer, schema *arrowipc.Schema, limits arrowipc.Limits) (_ writer, err error) {
	defer unwritableParquet(&err)
	metadata := schema.Arrow.Metadata()
	w := &parquetWriter{limits: limits}
	if w.schema, err = arrowipc.NewSchema(arrow.NewSchema(parquetFields(schema.Arrow.Fields()), &metadata)); err != nil {
		return nil, err
	}
	for _, f := range w.schema.Fields {
		if !fitsParquet(f) {
			return nil, fmt.Errorf("it cannot hold column %.60q of type %.80q; write an Arrow file", f.Name, f.Type)
		}
	}
	if w.frame, err = arrowipc.EncodeSchema(w.schema.Arrow); err != nil {
		return nil, err
	}
	properties := parquet.NewWriterProperties(parquet.WithCompression(compress.Codecs.Snappy))
	// The library would close anything that can be closed.
	w.file, err = pqarrow.NewFileWriter(w.schema.Arrow, struct{ io.Writer }{out}, properties,
		pqarrow.NewArrowWriterProperties(pqarrow.WithStoreSchema()))
	return w, err
}

func (w *parquetWriter) Write(b arrowipc.Batch) (err error) {
	defer unwritableParquet(&err)
	const rowGroupSize = 8 << 20 // it is held in memory until it is whole
	plain := arrowipc.NewGatherer(w.schema.Fields, w.limits)
	if err := plain.Add(b); err != nil {
		return err
	}
	stream, err := ipc.NewReader(bytes.NewReader(w.encoder.Stream(nil, w.frame, plain.Batch())))
	if err != nil {
		return err
	}
	record, err := stream.Read()
	if err != nil {
		return err
	}
	if w.held > rowGroupSize {
		w.file.NewBufferedRowGroup()
		w.held = 0
	}
	w.held += plain.Batch().Size()
	return w.file.WriteBuffered(record)
}

func (w *parquetWriter) Close() (err error) {
	defer unwritableParquet(&err)
	return w.file.Close()
}

func unwritableParquet(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
	if *err != nil {
		*err = fmt.Errorf("writing Parquet: %w", *err)
	}
}

func fitsParquet(f *arrowipc.Field) bool {
	if f.Values != nil {
		return len(f.Values.Children) == 0 && fitsParquet(f.Values)
	}
	intervals := []arrow.Type{arrow.INTERVAL_MONTHS, arrow.INTERVAL_DAY_TIME, arrow.INTERVAL_MONTH_DAY_NANO}
	return !arrow.IsUnion(f.Kind) && !slices.Contains(intervals, f.Kind) &&
		!slices.ContainsFunc(f.Children, func(child *arrowipc.Field) bool { return !fitsParquet(child) })
}

func parquetFields(fields []arrow.Field) []arrow.Field {
	for i := range fields {
		fields[i] = parquetField(fields[i])
	}
	return fields
}

// parquetField replaces a type that the Parquet library lacks by the nearest that it has.
func parquetField(f arrow.Field) arrow.Field {
	switch t := f.Type.(type) {
	case *arrow.StringViewType:
		f.Type = arrow.BinaryTypes.String
	case *arrow.BinaryViewType:
		f.Type = arrow.BinaryTypes.Binary
	case *arrow.DurationType:
		f.Type = arrow.PrimitiveTypes.Int64
	case *arrow.RunEndEncodedType:
		f.Type, f.Nullable = parquetField(arrow.Field{Type: t.Encoded()}).Type, true
	case *arrow.DictionaryType:
		f.Type = &arrow.DictionaryType{IndexType: t.IndexType, ValueType: parquetField(arrow.Field{Type: t.ValueType}).Type, Ordered: t.Ordered}
	case *arrow.StructType:
		f.Type = arrow.StructOf(parquetFields(t.Fields())...)
	case *arrow.MapType:
		f.Type = arrow.MapOfFields(parquetField(t.KeyField()), parquetField(t.ItemField()))
	case *arrow.FixedSizeListType:
		f.Type = arrow.FixedSizeListOfField(t.Len(), parquetField(t.ElemField()))
	case *arrow.LargeListType:
		f.Type = arrow.LargeListOfField(parquetField(t.ElemField()))
	case arrow.ListLikeType:
		f.Type = arrow.ListOfField(parquetField(t.ElemField()))
	}
	return f
}
