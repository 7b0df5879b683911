package csvfile

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/features"
)

// rewritten is a file read and written again.
type rewritten struct{ text, types, notes string }

func rewrite(file string, o Options) (rewritten, error) {
	r, err := NewReader(func() (io.Reader, error) { return strings.NewReader(file), nil }, o)
	if err != nil {
		return rewritten{}, err
	}
	var types []string
	for _, f := range r.Schema().Fields {
		types = append(types, f.Type.Name())
	}
	var out bytes.Buffer
	w := NewWriter(&out, Style{Raw: true})
	for err = w.Text(Header(r.Schema())); err == nil; {
		var b arrowipc.Batch
		if b, err = r.Next(); err == nil {
			err = w.Rows(b, nil)
		}
	}
	if errors.Is(err, io.EOF) {
		err = w.Flush()
	}
	return rewritten{out.String(), strings.Join(types, " "), strings.Join(r.Notes(), "\n")}, err
}

func expect(t *testing.T, file string, o Options, text, types string) rewritten {
	t.Helper()
	got, err := rewrite(file, o)
	if err != nil || got.text != text || got.types != types {
		t.Errorf("%.200q gave %v, the types %q and\n%.400s\nwant %q and\n%.400s", file, err, got.types, got.text, types, text)
	}
	return got
}

func encoded(t testing.TB, how encoding.Encoding, text string) string {
	saved, err := how.NewEncoder().String(text)
	arrowtest.Must(t, err)
	return saved
}

const clean = "id,größe,count,note,label\n007,-1.5,3,\"say \"\"hi\"\"\",café\n8,,4,,thé\n9,1200.25,5,plain,\n"

func waysToSave(t testing.TB) map[string]string {
	replaced := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	return map[string]string{
		"clean":                  clean,
		"byte-order mark":        "\uFEFF" + clean,
		"UTF-16":                 encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), replaced(",", "\t", "\n", "\r\n")),
		"big-endian UTF-16":      encoded(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"UTF-16 with no mark":    encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
		"UTF-32":                 encoded(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"Windows-1252":           encoded(t, charmap.Windows1252, clean),
		"one stray byte":         replaced("thé", "th\xe9"),
		"header from macOS":      replaced("ö", "o\u0308"),
		"CRLF":                   replaced("\n", "\r\n"),
		"CR":                     replaced("\n", "\r"),
		"no last line end":       strings.TrimSpace(clean),
		"tabs":                   replaced(",", "\t"),
		"bars":                   replaced(",", "|"),
		"semicolons":             replaced(",", ";"),
		"decimal commas":         replaced(",", ";", ".", ","),
		"quoted decimal commas":  replaced("-1.5", `"-1,5"`, "1200.25", `"1200,25"`),
		"typographic minus":      replaced("-", "−"),
		"exponents":              replaced("-1.5", "-15E-1", "1200.25", "+1.20025e+03"),
		"title":                  "Survey of 2024\n\n" + clean,
		"title from Excel":       "Survey of 2024,,,,\n,,,,\nRows,3,,,\n" + clean,
		"separator line":         "sep=;\n" + replaced(",", ";"),
		"group names above":      "key,size,size,other,other\n" + clean,
		"empty rows":             "\n" + replaced("\n", "\n\n  \n,,,,\n"),
		"padded cells":           replaced(",", " ,\t", "\n", " \n"),
		"padded with no-break":   replaced(",3,", ",\u00a03\u00a0,"),
		"separator at each end":  replaced("\n", ",\n"),
		"separator after header": replaced("label\n", "label,,\n"),
		"separator after rows":   replaced("café\n", "café,,\n"),
		"NA":                     replaced("8,,", "8,NA,", "plain,", "plain,NA"),
		"null":                   replaced("8,,", `8,"null",`, "plain,", "plain,NULL"),
	}
}

func TestEveryWayToSaveATableGivesTheSameColumns(t *testing.T) {
	for name, file := range waysToSave(t) {
		t.Run(name, func(t *testing.T) { expect(t, file, Options{}, clean, "utf8 float64 int64 utf8 utf8") })
	}
}

func TestTypeIsNotFixedByTheFirstRows(t *testing.T) {
	const early = 70000 // past the sample, a batch and the buffer
	file := "whole,empty,code,label\n" + strings.Repeat("1,,12,1\n", early) + "2.5,7,007,cat\n"
	if got := expect(t, file, Options{}, file, "float64 int64 utf8 utf8"); !strings.Contains(got.notes, `"code"`) {
		t.Errorf("the notes are %q", got.notes)
	}
	_, err := rewrite(file+"oops,1,1,1\n", Options{})
	arrowtest.Refused(t, err, fmt.Sprintf(`line %d, column "whole": "oops" is not a number`, early+3))
}

func TestRecordsMayStraddleTheBuffer(t *testing.T) {
	for padding := range 16 {
		file := "x" + strings.Repeat("x", padding) + ",label\n" + strings.Repeat("1,\"a\r\n\"\"b\"\n", 6000)
		expect(t, strings.ReplaceAll(file, "\"\n", "\"\r\n"), Options{}, file, "int64 utf8")
		_, err := rewrite(strings.ReplaceAll(file, "\"\n", "\"\r\n")+"2\n", Options{})
		arrowtest.Refused(t, err, "line 12002:")
	}
}

func TestColumnsThatAreNotFeaturesMayHoldAnything(t *testing.T) {
	const file = "user_id,ticket,zip,ok,cost,day,host,label\n1,113,00501,TRUE,1.50,31.01.2024,10.100.200.100,1.0\nA2,A/5,10001,false,2,2024-02-01,10.0.0.1,2e0\n"
	const typed = "user_id,ticket,zip,ok,cost,day,host,label\n1,113,00501,true,1.5,31.01.2024,10.100.200.100,1\nA2,A/5,10001,false,2,2024-02-01,10.0.0.1,2\n"
	expect(t, file, Options{Rules: features.Rules{Exclude: []string{"tick*"}}}, typed, "utf8 utf8 utf8 bool float64 utf8 utf8 float64")
	expect(t, file, Options{Rules: features.Rules{Features: []string{"ZIP"}}, AsTyped: true},
		strings.Replace(file, "00501", "501", 1), "utf8 utf8 float64 utf8 utf8 utf8 utf8 utf8")
}

func TestHeaderMayBeNumbersOrLackTheLabel(t *testing.T) {
	for file, types := range map[string]string{
		",0,1,label\n0,1.5,2,a\n":                "int64 float64 int64 utf8",
		"400.5,401.5,label\n1,2,a\n":             "int64 int64 utf8",
		"0,1\n3,4\n":                             "int64 int64",
		"a,b,kind\n1,2,size\n3,4,label\n":        "int64 int64 utf8",
		"a,b,kind\n1,,size\n3,4,label\n":         "int64 int64 utf8",
		"a,b,kind\n1,2,label\n3,4,size\n":        "int64 int64 utf8",
		"a,b,c,kind\n,,NA,label\n3,4,5,size\n":   "int64 int64 int64 utf8",
		"x,\"a;b\",label\n1,\"c;d\",\"e;f;g\"\n": "int64 utf8 utf8",
	} {
		expect(t, file, Options{}, strings.ReplaceAll(file, "NA", ""), types)
	}
	expect(t, "Results\nMade by a probe, on Monday\na,b,c,d\n1,2,3,4\n", Options{}, "a,b,c,d\n1,2,3,4\n", "int64 int64 int64 int64")
}

func TestWhatIsAmbiguousIsRefusedUntilTheUserSays(t *testing.T) {
	const points, commas = "x;label\n1.234;a\n950;b\n", "x\tlabel\n1,234\ta\n950\tb\n"
	for file, mark := range map[string]byte{points: '.', commas: ','} {
		_, err := rewrite(file, Options{})
		arrowtest.Refused(t, err, `line 2, column "x"`, "ambiguous", "--decimal")
		expect(t, file, Options{DecimalMark: mark}, "x,label\n1.234,a\n950,b\n", "float64 utf8")
	}
	for name, how := range map[string]encoding.Encoding{"cp1251": charmap.Windows1251, "CP932": japanese.ShiftJIS} {
		const text = "x,label\n1,кошка\n"
		_, err := rewrite(encoded(t, how, text), Options{})
		arrowtest.Refused(t, err, "line 2", "--encoding")
		named, err := Encoding(name)
		arrowtest.Must(t, err)
		expect(t, encoded(t, how, text), Options{Encoding: named}, text, "int64 utf8")
	}
	_, err := Encoding("klingon")
	arrowtest.Refused(t, err, `"klingon"`)
}

func TestFaultsAreNamedWithTheirPlace(t *testing.T) {
	for file, want := range map[string]string{
		"":                                   "the file is empty",
		"\n,,\n":                             "the file is empty",
		"x,label\n?,a\n1,b\n":                `line 2, column "x": "?" is not a number`,
		"x,y,label\n1,1,a\n2,0x10,b\nno,1,c": `line 3, column "y": "0x10" is not a number`,
		"x,label\n1,a\n2,a\ntrue,b\n":        `line 4, column "x": "true" is not a number`,
		"x,label\n\"1,234.5\",a\n":           `line 2, column "x": "1,234.5" is not a plain number`,
		"x,label\n5%,a\n7%,b\n":              `"5%" is not a plain number`,
		"x;y;label\n1,5;1.234;a\n":           `column "y": "1.234" has a point, but the decimal mark here is a comma`,
		"x,label\n1.5,a\n\"2,5\",b\n":        `line 3, column "x": "2,5" has a comma`,
		"x,y,label\n1,2,a\n3,4,b\n5,6\n":     "line 4: the header has 3 cells and this line has 2",
		"x,y,label\n1,2,a\n3,4,b\n5,6,7,c\n": "line 4: the header has 3 cells and this line has 4",
		"x,label\n1,5,a\n2,5,b\n3,5,c\n":     "line 2: the header has 2 cells and this line has 3",
		"x,label\n1,a\n2,\"b\n3,c\n":         "line 3: the quote that opens cell 2 is never closed",
		"x,label\n1,a\n2,\"b\"c\n":           "line 3: cell 2 goes on after its closing quote",
		"5.1,3.5,setosa\n4.9,3.0,setosa\n":   "line 1 holds numbers where the header should be",
		"\x7fELF\x02\x01\x01\x00\x00\x00\n":  "binary data",
		"\x7fELF\x02\x00\xe0\xe1\xe2\xe3\n":  "binary data",
	} {
		_, err := rewrite(file, Options{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestNumbersAreRoundedAsByStrconv(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 20000 {
		digits := fmt.Sprint(random.Int64() >> random.IntN(63))
		mark := random.IntN(len(digits) + 1)
		text := "-"[:random.IntN(2)] + digits[:mark] + "." + digits[mark:]
		want, _ := strconv.ParseFloat(text, 64)
		if got, ok := parseNumber([]byte(text), new([]byte)); !ok || math.Float64bits(got) != math.Float64bits(want) {
			t.Fatalf("%s gave %v, want %v", text, got, want)
		}
	}
}

func TestOneRecordCannotTakeAllMemory(t *testing.T) {
	limited := Options{Limits: arrowipc.Limits{MaxBytes: 1 << 17}}
	_, err := rewrite("x,label\n1,\""+strings.Repeat("2,b\n", 1<<18), limited)
	arrowtest.Refused(t, err, "line 2", "max-decoded", "a quote may be left open")
	_, err = rewrite("x,label\n1,a\n"+strings.Repeat(",", 1<<12), limited)
	arrowtest.Refused(t, err, "line 3", "max-decoded")
}

// FuzzReader holds that any bytes are refused in one line, or are read whole, as text that can be
// written and read again.
func FuzzReader(f *testing.F) {
	for _, file := range waysToSave(f) {
		f.Add(file, false)
	}
	f.Add("a;b;label\n1,234;TRUE;1,0\ninf;0;NA\n", true)
	f.Fuzz(func(t *testing.T, file string, asTyped bool) {
		got, err := rewrite(file, Options{AsTyped: asTyped, Limits: arrowipc.Limits{MaxBytes: 1 << 20}})
		if err != nil {
			if text := err.Error(); strings.ContainsAny(text, "\n\r\x1b") || strings.Contains(text, "the file changed") {
				t.Fatalf("the refusal is %q", err)
			}
			return
		}
		records, err := csv.NewReader(strings.NewReader(got.text)).ReadAll()
		if err != nil || !utf8.ValidString(got.text) || len(records[0]) != max(len(strings.Fields(got.types)), 1) {
			t.Fatalf("the output %q has the types %q: %v", got.text, got.types, err)
		}
	})
}

// BenchmarkReader sets both passes beside one pass of encoding/csv and strconv.ParseFloat.
func BenchmarkReader(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 1))
	file := []byte(strings.Repeat("x,", 32) + "label\n")
	for range 20000 {
		for range 32 {
			file = fmt.Append(file, float32(random.NormFloat64()), ",")
		}
		file = append(file, "cat\n"...)
	}
	b.Run("klproj", func(b *testing.B) {
		b.SetBytes(int64(len(file)))
		for b.Loop() {
			r, err := NewReader(func() (io.Reader, error) { return bytes.NewReader(file), nil }, Options{})
			for err == nil {
				_, err = r.Next()
			}
			if !errors.Is(err, io.EOF) {
				b.Fatal(err)
			}
		}
	})
	b.Run("encoding-csv", func(b *testing.B) {
		b.SetBytes(int64(len(file)))
		for b.Loop() {
			r := csv.NewReader(bytes.NewReader(file))
			r.ReuseRecord = true
			for record, err := r.Read(); err == nil; record, err = r.Read() {
				for _, cell := range record[:32] {
					_, _ = strconv.ParseFloat(cell, 64)
				}
			}
		}
	})
}
