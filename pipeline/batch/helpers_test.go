package batch_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/pipeline/batch"
)

var (
	f32      = arrow.PrimitiveTypes.Float32
	f64      = arrow.PrimitiveTypes.Float64
	i64      = arrow.PrimitiveTypes.Int64
	text     = arrow.BinaryTypes.String
	category = &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: text}

	col = arrowtest.JSON
)

func stream(t testing.TB, columns ...arrowtest.Column) []byte {
	t.Helper()
	return arrowtest.Stream(t, arrowtest.Record(columns...))
}

// decode reads a message with the features that the options choose.
func decode(options batch.Options, message []byte) (*batch.Codec, batch.Rows, error) {
	codec, err := batch.NewCodec(options)
	if err != nil {
		return nil, batch.Rows{}, err
	}
	rows, err := decodeWith(codec, message)
	return codec, rows, err
}

func decodeWith(codec *batch.Codec, message []byte) (batch.Rows, error) {
	if err := codec.Decode(message); err != nil {
		return batch.Rows{}, err
	}
	names, err := codec.Features()
	if err != nil {
		return batch.Rows{}, err
	}
	return codec.Rows(names)
}

func values(rows batch.Rows) string {
	if rows.Float32 != nil {
		return fmt.Sprint(rows.Float32)
	}
	return fmt.Sprint(rows.Float64)
}

// labels writes a dash for a row with no label.
func labels(rows batch.Rows) string {
	var each []string
	for _, class := range rows.Class {
		if class < 0 {
			each = append(each, "-")
		} else {
			each = append(each, rows.Labels[class])
		}
	}
	return strings.Join(each, " ")
}

func expect(t *testing.T, options batch.Options, message []byte, wantFeatures, wantValues, wantLabels string) {
	t.Helper()
	codec, rows, err := decode(options, message)
	arrowtest.Must(t, err)
	names, err := codec.Features()
	arrowtest.Must(t, err)
	if got := strings.Join(names, " "); got != wantFeatures || values(rows) != wantValues || labels(rows) != wantLabels {
		t.Errorf("got features %q, values %s, labels %q\nwant features %q, values %s, labels %q",
			got, values(rows), labels(rows), wantFeatures, wantValues, wantLabels)
	}
}

func refused(t *testing.T, options batch.Options, message []byte, phrases ...string) {
	t.Helper()
	_, _, err := decode(options, message)
	arrowtest.Refused(t, err, phrases...)
}
