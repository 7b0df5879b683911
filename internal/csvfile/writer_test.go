package csvfile

import (
	"bytes"
	"encoding/csv"
	"reflect"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/arrowtest"
)

func written(t *testing.T, style Style, columns ...arrowtest.Column) string {
	t.Helper()
	decoder, err := arrowipc.NewDecoder(arrowipc.Limits{}, nil)
	arrowtest.Must(t, err)
	batches, err := decoder.Decode(arrowtest.Stream(t, arrowtest.Record(columns...)))
	arrowtest.Must(t, err)
	var out bytes.Buffer
	w := NewWriter(&out, style)
	arrowtest.Must(t, w.Text(Header(decoder.Schema())))
	arrowtest.Must(t, w.Rows(batches[0], nil))
	arrowtest.Must(t, w.Flush())
	return out.String()
}

func TestEveryLayoutIsWritten(t *testing.T) {
	records, err := csv.NewReader(strings.NewReader(written(t, Style{}, arrowtest.EveryLayout(t)...))).ReadAll()
	arrowtest.Must(t, err)
	got := map[string]string{}
	for i, name := range records[0] {
		got[name] = records[1][i] + "|" + records[2][i] + "|" + records[3][i]
	}
	const words, lists, either = "short||longer than twelve bytes", "[1,2]||[3,null]", `7|"seven"|null`
	want := map[string]string{
		"nothing": "||", "flag": "true||false", "when": "2024-02-01T10:00:00Z||1969-12-31T23:59:59.5Z",
		"price": "1.50||-12345678901234567890.25", "code": "abc||AAEC",
		"text": words, "large": words, "view": words, "category": words,
		"list": lists, "large list": lists, "list view": lists, "pair[0]": "1||3", "pair[1]": "2||",
		"record": `{"n":1,"s":"a"}||{"n":null,"s":"c"}`, "map": `[{"key":"k","value":1}]||[]`,
		"sparse": either, "dense": either, "runs": "a|a|", "nested dictionary": `["b"]||["a","b"]`,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestProjectionIsFlatAndShortest(t *testing.T) {
	got := written(t, Style{},
		arrowtest.JSON(t, "z0", arrow.FixedWidthTypes.Date32, `["2024-02-29", null]`),
		arrowtest.JSON(t, "projection", arrow.FixedSizeListOf(3, arrow.PrimitiveTypes.Float32), `[[0.1, -1e-9, 1234567], null]`))
	if want := "z0_input,z0,z1,z2\n2024-02-29,0.1,-1e-09,1234567\n,,,\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTextStaysTextInASpreadsheetAndATerminal(t *testing.T) {
	column := arrowtest.JSON(t, "=name", arrow.BinaryTypes.String, `["=1+1", "@cmd", "-2+3", " +A1", "\tx", "a;=b", "-1.5", "-", "\u001b[2J", ""]`)
	for style, want := range map[Style]string{
		{}:                          "'=name '=1+1 '@cmd '-2+3 '_+A1 \"'\tx\" \"a;=b\" -1.5 - \x1b[2J \"\" ",
		{Raw: true}:                 "=name =1+1 @cmd -2+3 \"_+A1\" \"\tx\" \"a;=b\" -1.5 - \x1b[2J \"\" ",
		{Raw: true, Terminal: true}: `=name =1+1 @cmd -2+3 "_+A1" \tx "a;=b" -1.5 - \x1b[2J "" `,
	} {
		if got := strings.NewReplacer("\n", " ", " ", "_").Replace(written(t, style, column)); got != want {
			t.Errorf("%+v: got %q, want %q", style, got, want)
		}
	}
}
