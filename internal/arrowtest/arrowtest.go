// Package arrowtest writes and reads Arrow data with arrow-go, as the other side in tests.
package arrowtest

import (
	"bytes"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

// Column is a named array.
type Column struct {
	Name  string
	Array arrow.Array
}

// JSON makes a column from a JSON array of its values.
func JSON(t testing.TB, name string, kind arrow.DataType, values string) Column {
	t.Helper()
	made, _, err := array.FromJSON(memory.DefaultAllocator, kind, strings.NewReader(values))
	if err != nil {
		t.Fatalf("column %s: %v", name, err)
	}
	return Column{name, made}
}

// Record makes a batch of nullable columns.
func Record(columns ...Column) arrow.RecordBatch {
	fields, arrays := make([]arrow.Field, len(columns)), make([]arrow.Array, len(columns))
	for i, c := range columns {
		fields[i], arrays[i] = arrow.Field{Name: c.Name, Type: c.Array.DataType(), Nullable: true}, c.Array
	}
	return array.NewRecordBatch(arrow.NewSchema(fields, nil), arrays, int64(arrays[0].Len()))
}

// Stream writes one batch as an IPC stream.
func Stream(t testing.TB, record arrow.RecordBatch, options ...ipc.Option) []byte {
	t.Helper()
	return Streams(t, record.Schema(), []arrow.RecordBatch{record}, options...)
}

// Streams writes any number of batches as one IPC stream.
func Streams(t testing.TB, schema *arrow.Schema, records []arrow.RecordBatch, options ...ipc.Option) []byte {
	t.Helper()
	var out bytes.Buffer
	writer := ipc.NewWriter(&out, append(options, ipc.WithSchema(schema))...)
	for _, record := range records {
		Must(t, writer.Write(record))
	}
	Must(t, writer.Close())
	return out.Bytes()
}

// File writes one batch as an IPC file.
func File(t testing.TB, record arrow.RecordBatch, options ...ipc.Option) []byte {
	t.Helper()
	var out bytes.Buffer
	writer, err := ipc.NewFileWriter(&out, append(options, ipc.WithSchema(record.Schema()))...)
	Must(t, err)
	Must(t, writer.Write(record))
	Must(t, writer.Close())
	return out.Bytes()
}

// Read reads an IPC stream.
func Read(t testing.TB, stream []byte) (*arrow.Schema, []arrow.RecordBatch) {
	t.Helper()
	reader, err := ipc.NewReader(bytes.NewReader(stream))
	Must(t, err)
	var records []arrow.RecordBatch
	for reader.Next() {
		reader.RecordBatch().Retain()
		records = append(records, reader.RecordBatch())
	}
	Must(t, reader.Err())
	return reader.Schema(), records
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Refused ends the test unless err is one line that holds each of the phrases.
func Refused(t testing.TB, err error, phrases ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", phrases)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) || strings.Contains(err.Error(), "\n") {
			t.Fatalf("error %q, want one line with %q", err, phrase)
		}
	}
}
