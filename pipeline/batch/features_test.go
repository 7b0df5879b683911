package batch_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/pipeline/batch"
)

var sparkVector = arrow.StructOf(
	arrow.Field{Name: "type", Type: arrow.PrimitiveTypes.Int8},
	arrow.Field{Name: "size", Type: arrow.PrimitiveTypes.Int32, Nullable: true},
	arrow.Field{Name: "indices", Type: arrow.ListOf(arrow.PrimitiveTypes.Int32), Nullable: true},
	arrow.Field{Name: "values", Type: arrow.ListOf(f64), Nullable: true},
)

func TestEveryNumericTypeIsAFeature(t *testing.T) {
	types := arrow.PrimitiveTypes
	for _, c := range []struct {
		kind       arrow.DataType
		json, want string
	}{
		{types.Int8, `[-128, null]`, "-128"},
		{types.Uint8, `[255, null]`, "255"},
		{types.Int16, `[-32768, null]`, "-32768"},
		{types.Uint16, `[65535, null]`, "65535"},
		{types.Int32, `[-16777217, null]`, "-1.6777217e+07"},
		{types.Uint32, `[4294967295, null]`, "4.294967295e+09"},
		{types.Int64, `[-4294967297, null]`, "-4.294967297e+09"},
		{types.Uint64, `[18446744073709551615, null]`, "1.8446744073709552e+19"},
		{arrow.FixedWidthTypes.Float16, `[-1.25, null]`, "-1.25"},
		{f32, `[0.1, null]`, "0.1"},
		{f64, `[0.30000000000000004, null]`, "0.30000000000000004"},
		{arrow.FixedWidthTypes.Boolean, `[true, null]`, "1"},
		{&arrow.Decimal32Type{Precision: 9, Scale: 2}, `["-0.07", null]`, "-0.07"},
		{&arrow.Decimal64Type{Precision: 18, Scale: 3}, `["1.005", null]`, "1.005"},
		{&arrow.Decimal128Type{Precision: 38, Scale: 18}, `["-123.456", null]`, "-123.456"},
		{&arrow.Decimal256Type{Precision: 60, Scale: 40}, `["0.3", null]`, "0.3"},
	} {
		t.Run(c.kind.String(), func(t *testing.T) {
			expect(t, batch.Options{}, stream(t, col(t, "x", c.kind, c.json)), "x", "["+c.want+" NaN]", "- -")
			expect(t, batch.Options{}, stream(t, col(t, "v", arrow.ListOf(c.kind), "["+c.json+"]")), "v[0] v[1]", "["+c.want+" NaN]", "-")
		})
	}
}

func TestEveryKindOfVectorGivesTheSameRows(t *testing.T) {
	const lists, names = `[1, 0, 2], [0, 3, 0]`, "v[0] v[1] v[2]"
	for kind, rows := range map[arrow.DataType]string{
		arrow.ListOf(f64): lists,
		arrow.ListOfField(arrow.Field{Name: "element", Type: i64}): lists,
		arrow.LargeListOf(f32):        lists,
		arrow.ListViewOf(f32):         lists,
		arrow.FixedSizeListOf(3, f32): lists,
		sparkVector:                   `{"type": 1, "size": null, "indices": null, "values": [1, 0, 2]}, {"type": 0, "size": 3, "indices": [1], "values": [3]}`,
	} {
		t.Run(kind.Name(), func(t *testing.T) {
			message := stream(t, col(t, "weight", f64, `[9, 9, 9]`), col(t, "v", kind, "[null, "+rows+"]"))
			expect(t, batch.Options{}, message, names, "[NaN NaN NaN 1 0 2 0 3 0]", "- - -")
			packed := stream(t, col(t, "v", kind, "["+rows+"]"))
			for shift := range 8 {
				expect(t, batch.Options{}, append(make([]byte, shift), packed...)[shift:], names, "[1 0 2 0 3 0]", "- -")
			}
		})
	}
}

func TestStructOfNumbersGivesItsMembers(t *testing.T) {
	point := arrow.StructOf(arrow.Field{Name: "x", Type: f64}, arrow.Field{Name: "y", Type: i64})
	about := arrow.StructOf(arrow.Field{Name: "size", Type: f64}, arrow.Field{Name: "name", Type: text})
	message := stream(t, col(t, "p", point, `[{"x": 1, "y": 2}, null]`), col(t, "about", about, `[{"size": 5, "name": "a"}, null]`))

	expect(t, batch.Options{}, message, "p.x p.y", "[1 2 NaN NaN]", "- -")
	expect(t, batch.Options{Features: []string{"about.size", "p"}}, message, "about.size p.x p.y", "[5 1 2 NaN NaN NaN]", "- -")
	if schema, _ := project(t, batch.Options{Features: []string{"about.size", "p"}}, message, 1); fieldNames(schema) != "about projection" {
		t.Errorf("the output has %s", fieldNames(schema))
	}
}

func TestWhichColumnsAreFeatures(t *testing.T) {
	var columns []arrowtest.Column
	for i, name := range []string{"ID", "user_id", "", "Unnamed: 0", "__index_level_0__", "row.names", "step", "band/1", "Band/2", "band/2", "x[0]", "grid", "Label"} {
		columns = append(columns, col(t, name, i64, fmt.Sprintf("[%d]", i)))
	}
	plain := arrowtest.Record(append(columns, col(t, "note", text, `["n"]`))...)
	pandas := arrow.NewMetadata([]string{"pandas"}, []string{`{"index_columns": ["step"]}`})
	message := arrowtest.Stream(t, array.NewRecordBatch(arrow.NewSchema(plain.Schema().Fields(), &pandas), plain.Columns(), 1))

	for _, c := range []struct{ features, exclude, names, values string }{
		{"", "", "band/1 Band/2 band/2 x[0] grid", "[7 8 9 10 11]"},
		{"", "b* absent", "Band/2 x[0] grid", "[8 10 11]"},
		{"grid x[0] user_id", "", "grid x[0] user_id", "[11 10 1]"},
		{"band/? band/1", "", "band/1 band/2", "[7 9]"},
		{"GR*", "", "grid", "[11]"},
		{"[lLgn]*", "", "grid", "[11]"},
	} {
		options := batch.Options{Features: strings.Fields(c.features), Exclude: strings.Fields(c.exclude)}
		expect(t, options, message, c.names, c.values, "12")
	}
	refused(t, batch.Options{Features: []string{"depth"}}, message, `no numeric column matches the feature "depth"`, `"user_id"`)
	refused(t, batch.Options{Features: []string{"note"}}, message, `"note" has the type utf8`)
	refused(t, batch.Options{Features: []string{"label"}}, message, "is the label")
}

func TestSeveralListsNeedAChoice(t *testing.T) {
	message := stream(t, col(t, "u", arrow.ListOf(f32), `[[1, 2]]`), col(t, "v", arrow.ListOf(i64), `[[3]]`))
	refused(t, batch.Options{}, message, `"u" and "v" are both lists`, "--features")
	expect(t, batch.Options{Exclude: []string{"u"}}, message, "v[0]", "[3]", "-")
	expect(t, batch.Options{Features: []string{"v", "u"}}, message, "v[0] u[0] u[1]", "[3 1 2]", "-")
}

func TestFeaturesAreMatchedByNameAsTheSchemaChanges(t *testing.T) {
	codec, err := batch.NewCodec(batch.Options{})
	arrowtest.Must(t, err)
	names := []string{"v[1]", "a", "v[0]"}
	list, ints := col(t, "v", arrow.ListOf(f32), `[[3, 1]]`), &arrow.DictionaryType{IndexType: i64, ValueType: i64}
	for range 2 { // more schemas than the codec remembers
		for i := range 12 {
			for _, message := range [][]byte{
				stream(t, col(t, "a", f32, `[2]`), list),
				stream(t, list, col(t, fmt.Sprint("new", i), f64, `[7]`), col(t, "A", ints, `[2]`)),
				stream(t, col(t, "v[0]", i64, `[3]`), col(t, "v[1]", f64, `[1]`), col(t, "a", f32, `[2]`)),
			} {
				arrowtest.Must(t, codec.Decode(message))
				rows, err := codec.Rows(names)
				if err != nil || values(rows) != "[1 2 3]" {
					t.Fatalf("got %s, %v", values(rows), err)
				}
			}
		}
	}
}

func TestWrongFeaturesAreRefusedByName(t *testing.T) {
	a, list := col(t, "a", f32, `[1, 1]`), func(kind arrow.DataType, json string) arrowtest.Column { return col(t, "v", kind, json) }
	good := list(arrow.ListOf(f32), `[[1, 2], [3, 4]]`)
	sparse := func(row string) arrowtest.Column { return list(sparkVector, `[null, {"type": 0, `+row+`}]`) }
	for want, columns := range map[string][]arrowtest.Column{
		`the feature "a" is missing`:                                   {good},
		`the features "v[0]", "v[1]" are missing; the columns are "a"`: {a},
		`the feature name "a" occurs twice`:                            {a, a, good},
		`the feature name "v[1]" occurs twice`:                         {a, good, col(t, "v[1]", f32, `[1, 1]`)},
		`the label name "label" occurs twice`:                          {a, good, col(t, "label", f32, `[1, 1]`), col(t, "label", f32, `[1, 1]`)},
		`the label "label" has the type "list`:                         {a, good, {Name: "label", Array: good.Array}},
		`the feature "a" has the type utf8`:                            {col(t, "a", text, `["1", "2"]`), good},
		`send a list of numbers`:                                       {a, list(f32, `[1, 2]`)},
		`row 2: the list "v" has 3 values where 2 are expected`:        {a, list(arrow.ListOf(f32), `[[1, 2], [3, 4, 5]]`)},
		`row 1: the list "v" has 1 values`:                             {a, list(arrow.ListOf(f32), `[[1], [3, 4, 5]]`)},
		`the list "v" has 3 values where 2 are expected`:               {a, list(arrow.FixedSizeListOf(3, f32), `[[1, 2, 3], [4, 5, 6]]`)},
		`has 2147483647 values`:                                        {a, sparse(`"size": 2147483647, "indices": [], "values": []`)},
		`with the index 2`:                                             {a, sparse(`"size": 2, "indices": [2], "values": [1]`)},
		`with 0 indices and 1 values`:                                  {a, sparse(`"size": 2, "indices": [], "values": [1]`)},
	} {
		codec, err := batch.NewCodec(batch.Options{})
		arrowtest.Must(t, err)
		arrowtest.Must(t, codec.Decode(stream(t, columns...)))
		_, err = codec.Rows([]string{"a", "v[0]", "v[1]"})
		arrowtest.Refused(t, err, want)
	}
	refused(t, batch.Options{}, stream(t, a, a), `"a" occurs twice`)
	refused(t, batch.Options{}, stream(t, col(t, "note", text, `["n"]`)), "no column can be a feature", `"note"`)
}

func TestColumnsWithNoValuesDecideNothing(t *testing.T) {
	codec, err := batch.NewCodec(batch.Options{})
	arrowtest.Must(t, err)
	arrowtest.Must(t, codec.Decode(stream(t, col(t, "v", arrow.ListOf(f32), `[null]`), col(t, "a", arrow.Null, `[null]`))))
	if names, err := codec.Features(); len(names) != 0 || err != nil {
		t.Errorf("the features are %q, %v", names, err)
	}
	if rows, err := codec.Rows([]string{"v[0]", "v[1]", "a"}); err != nil || values(rows) != "[NaN NaN NaN]" {
		t.Errorf("the rows are %s, %v", values(rows), err)
	}
}

func TestEveryKindOfLabel(t *testing.T) {
	binary := arrow.BinaryTypes
	const words, wantWords = `["a cat of many letters", "", null, "dog", "dog"]`, "a cat of many letters - - dog dog"
	for _, c := range []struct {
		kind       arrow.DataType
		json, want string
	}{
		{text, words, wantWords},
		{binary.LargeString, words, wantWords},
		{binary.StringView, words, wantWords},
		{category, words, wantWords},
		{arrow.RunEndEncodedOf(i64, text), words, wantWords},
		{text, `["1", "1.0", "007", "1.50", "TRUE"]`, "1 1 007 1.50 true"},
		{text, `["caf\u00e9", "cafe\u0301", "NA", "-0.0", "1."]`, "café café NA 0 1."},
		{&arrow.FixedSizeBinaryType{ByteWidth: 3}, `["YQAA", "AAAA", "YWJj", "/wAA", "/gAA"]`, `a - abc \xff \xfe`},
		{binary.Binary, `["YQAA", "YQ==", "", null, "AGE="]`, "a a - - \x00a"},
		{i64, `[1, -1, 0, null, 9007199254740993]`, "1 -1 0 - 9007199254740993"},
		{arrow.PrimitiveTypes.Uint8, `[1, 255, 0, null, 1]`, "1 255 0 - 1"},
		{f64, `[1.0, -0.0, "NaN", 2.5, 1e15]`, "1 0 - 2.5 1000000000000000"},
		{f32, `[1.0, 0.1, "NaN", null, 16777216]`, "1 0.1 - - 16777216"},
		{&arrow.Decimal128Type{Precision: 5, Scale: 2}, `["1.00", "2.50", null, "0", "1"]`, "1 2.5 - 0 1"},
		{arrow.FixedWidthTypes.Boolean, `[true, false, null, true, true]`, "true false - true true"},
		{arrow.Null, `[null, null, null, null, null]`, "- - - - -"},
	} {
		message := stream(t, col(t, "x", f32, `[0, 0, 0, 0, 0]`), col(t, "label", c.kind, c.json))
		expect(t, batch.Options{}, message, "x", "[0 0 0 0 0]", c.want)
		_, rows, _ := decode(batch.Options{}, message)
		seen := map[string]bool{}
		for _, label := range rows.Labels {
			if seen[label] {
				t.Errorf("%v: the label %q has two classes", c.kind, label)
			}
			seen[label] = true
		}
	}
}

func TestRememberedLabelsAreNeverMistakenForOthers(t *testing.T) {
	codec, err := batch.NewCodec(batch.Options{})
	arrowtest.Must(t, err)
	many := make([]string, 10000) // more than are remembered
	for i := range many {
		many[i] = fmt.Sprint(i)
	}
	for _, c := range []struct {
		kind       arrow.DataType
		json, want string
	}{
		{arrow.PrimitiveTypes.Uint8, `[255, 97]`, "255 97"},
		{arrow.PrimitiveTypes.Int8, `[-1, 97]`, "-1 97"},
		{text, `["a", "b"]`, "a b"},
		{category, `["b", "a"]`, "b a"},
		{category, `["a", "c"]`, "a c"},
		{i64, "[" + strings.Join(many, ",") + "]", strings.Join(many, " ")},
		{i64, `[5, 97]`, "5 97"},
	} {
		label := col(t, "label", c.kind, c.json)
		rows, err := decodeWith(codec, stream(t, label, col(t, "x", f32, "["+strings.Repeat("0,", label.Array.Len()-1)+"0]")))
		if err != nil || labels(rows) != c.want || len(rows.Labels) != rows.Len {
			t.Errorf("%v: got %.40s, %v", c.kind, labels(rows), err)
		}
	}
}

func TestNamesThatAreNotUTF8AreEscaped(t *testing.T) {
	expect(t, batch.Options{}, stream(t, col(t, "a\xff", f32, `[1]`), col(t, "a\xfe", f32, `[2]`)), `a\xff a\xfe`, "[1 2]", "-")
}
