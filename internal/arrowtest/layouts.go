package arrowtest

import (
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
)

// EveryLayout returns three rows, with a null, in each of the ways that Arrow lays out a column.
func EveryLayout(t testing.TB) []Column {
	t.Helper()
	text, small := arrow.BinaryTypes.String, arrow.PrimitiveTypes.Int16
	category := &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: text}
	members := []arrow.Field{{Name: "n", Type: small, Nullable: true}, {Name: "s", Type: text, Nullable: true}}
	const words, lists = `["short", null, "longer than twelve bytes"]`, `[[1, 2], null, [3, null]]`
	const either = `[[3, 7], [5, "seven"], [3, null]]`

	inner := JSON(t, "", arrow.ListOf(category), `[["a", "b"], ["b"]]`).Array
	nested := array.NewDictionaryArray(&arrow.DictionaryType{IndexType: small, ValueType: inner.DataType()},
		JSON(t, "", small, `[1, null, 0]`).Array, inner)
	return []Column{
		JSON(t, "nothing", arrow.Null, `[null, null, null]`),
		JSON(t, "flag", arrow.FixedWidthTypes.Boolean, `[true, null, false]`),
		JSON(t, "when", arrow.FixedWidthTypes.Timestamp_ms, `["2024-02-01T10:00:00Z", null, "1969-12-31T23:59:59.5Z"]`),
		JSON(t, "price", &arrow.Decimal128Type{Precision: 30, Scale: 2}, `["1.50", null, "-12345678901234567890.25"]`),
		JSON(t, "code", &arrow.FixedSizeBinaryType{ByteWidth: 3}, `["YWJj", null, "AAEC"]`),
		JSON(t, "text", text, words),
		JSON(t, "large", arrow.BinaryTypes.LargeString, words),
		JSON(t, "view", arrow.BinaryTypes.StringView, words),
		JSON(t, "category", category, words),
		JSON(t, "list", arrow.ListOf(small), lists),
		JSON(t, "large list", arrow.LargeListOf(small), lists),
		JSON(t, "list view", arrow.ListViewOf(small), lists),
		JSON(t, "pair", arrow.FixedSizeListOf(2, small), lists),
		JSON(t, "record", arrow.StructOf(members...), `[{"n": 1, "s": "a"}, null, {"n": null, "s": "c"}]`),
		JSON(t, "map", arrow.MapOf(text, small), `[[{"key": "k", "value": 1}], null, []]`),
		JSON(t, "sparse", arrow.SparseUnionOf(members, []arrow.UnionTypeCode{3, 5}), either),
		JSON(t, "dense", arrow.DenseUnionOf(members, []arrow.UnionTypeCode{3, 5}), either),
		JSON(t, "runs", arrow.RunEndEncodedOf(arrow.PrimitiveTypes.Int32, text), `["a", "a", null]`),
		{"nested dictionary", nested},
	}
}
