package projector

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/klproj/klproj/stats"
)

const smallestModel = `{"format":1,"version":1,"features":["a","b"],"center":[0,0],"matrix":[[1,2]]}`

func formatOne() []byte { return must(os.ReadFile("testdata/model-format-1.json")) }

// Models are kept for ever, so this file must always open and mean the same.
func TestFormatOneStillOpens(t *testing.T) {
	m := must(ParseModel(formatOne()))
	if got := must(Apply(m.Prepare(), nil, []float64{3, 6, 4, 9})); !slices.Equal(got, []float32{-3, 3}) {
		t.Errorf("projected to %v", got)
	}
	if m.Rows() != 2045 {
		t.Errorf("counted %d rows", m.Rows())
	}
	var want bytes.Buffer
	if err := json.Compact(&want, formatOne()); err != nil {
		t.Fatal(err)
	}
	if got := must(json.Marshal(m)); !bytes.Equal(got, want.Bytes()) {
		t.Errorf("written again, it is\n%s\nand not\n%s", got, &want)
	}
}

func TestParseModelAcceptsWhatEditorsAndLaterVersionsAdd(t *testing.T) {
	m, err := ParseModel([]byte("\uFEFF" + strings.Replace(smallestModel, "{", "{\r\n\"note\": [1],", 1)))
	if err != nil || !slices.Equal(m.Matrix[0], []float64{1, 2}) {
		t.Errorf("got %v, %v", m, err)
	}
}

func TestParseModelNamesWhatIsWrong(t *testing.T) {
	for _, test := range [][3]string{
		{smallestModel, ``, "not a klproj model"},
		{smallestModel, `null`, `lacks "format": 1`},
		{`"format":1,"version":1`, `"format":2,"version":"1.0"`, "format 2 and this klproj reads format 1"},
		{`"version":1`, `"version":0`, "version is 0"},
		{`["a","b"]`, `[]`, "no features"},
		{`["a","b"]`, `["a","a"]`, `feature "a" occurs twice`},
		{`[0,0]`, `[0]`, "center has 1 numbers, not 2"},
		{`[0,0]`, `[0,1e999]`, "1e999"},
		{`[0,0]`, `[0,NaN]`, "not a klproj model"},
		{`[0,0]`, `[0,null]`, "null"},
		{`[[1,2]]`, `[[1,null]]`, "null"},
		{`[[1,2]]`, `[]`, "matrix has no rows"},
		{`[[1,2]]`, `[[1,2],[3]]`, "matrix row 1 has 1 numbers"},
		{`}`, `,"classes":[{"label":"x","rows":-1}]}`, `class "x": it has -1 rows`},
		{`}`, `,"classes":[{"label":"x","share":2}]}`, "share is 2"},
		{`}`, `,"classes":[{"label":"x","mean":[1,2]}]}`, "mean has 2 numbers, not 1"},
		{`}`, `,"classes":[{"label":"x","mean":[1],"covariance":[[1],[2]]}]}`, "covariance has 2 rows, not 1"},
	} {
		text := strings.Replace(smallestModel, test[0], test[1], 1)
		if _, err := ParseModel([]byte(text)); err == nil || !strings.Contains(err.Error(), test[2]) {
			t.Errorf("%s: got %v, want %q", text, err, test[2])
		}
	}
}

// FuzzParseModel checks that a model which is accepted can be written, applied and refitted from.
func FuzzParseModel(f *testing.F) {
	f.Add(formatOne())
	f.Add([]byte(smallestModel))
	f.Add([]byte(`{"format":1,"version":9223372036854775807,"method":"auto","features":["a","b","c"],` +
		`"center":[1e308,-1e308,0],"matrix":[[1e308,1e-320,0],[0,0,0]]}`))
	f.Add([]byte(`{"format":1,"version":2,"method":"auto","features":["a","b","c"],"center":[1,2,3],"matrix":[[1e10,1,0],[0,1e-9,4]]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := ParseModel(data)
		if err != nil {
			return
		}
		if first, second := must(json.Marshal(m)), must(json.Marshal(reread(m))); !bytes.Equal(first, second) {
			t.Fatalf("%s became %s", first, second)
		}
		d := len(m.Features)
		if out := must(Apply(m.Prepare(), nil, make([]float32, d))); len(out) != len(m.Matrix) {
			t.Fatalf("%d rows gave %d outputs", len(m.Matrix), len(out))
		}
		if d > 8 {
			return
		}
		set := must(stats.New(m.Features))
		draw(seeded(1), 12, randomNormals(seeded(2), 2, d, 1)...).addTo(set)
		if next, err := Fit(t.Context(), set, Options{Dims: len(m.Matrix), Previous: m, MinGain: DefaultMinGain}); err == nil {
			reread(next)
		}
	})
}
