package batch_test

import (
	"bytes"
	"fmt"
	"log"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/klproj/klproj/pipeline/batch"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func exampleMessage() []byte {
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "label", Type: arrow.BinaryTypes.String},
		{Name: "x", Type: arrow.PrimitiveTypes.Float64},
		{Name: "y", Type: arrow.PrimitiveTypes.Int64},
	}, nil)
	const rows = `[{"label": "cat", "x": 0.5, "y": 2}, {"label": "dog", "x": 1.5, "y": 3}]`
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(rows))
	var message bytes.Buffer
	writer := ipc.NewWriter(&message, ipc.WithSchema(schema))
	if err != nil || writer.Write(record) != nil || writer.Close() != nil {
		log.Fatal("the example's message cannot be written")
	}
	return message.Bytes()
}

func ExampleCodec() {
	codec := must(batch.NewCodec(batch.Options{}))
	if err := codec.Decode(exampleMessage()); err != nil {
		log.Fatal(err)
	}
	features := must(codec.Features())
	rows := must(codec.Rows(features))
	fmt.Println(features, rows.Float64, rows.Labels, rows.Class)

	// A model would give the projection: here, one number for each row.
	output := must(codec.Encode(nil, []float32{-1, 1}, 1))
	result := must(must(ipc.NewReader(bytes.NewReader(output))).Read())
	fmt.Println(result.ColumnName(0), result.Column(0), result.ColumnName(1), result.Column(1))
	// Output:
	// [x y] [0.5 2 1.5 3] [cat dog] [0 1]
	// label ["cat" "dog"] projection [[-1] [1]]
}
