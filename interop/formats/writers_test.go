//go:build interop

package formats

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/pipeline/batch"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

// oneTable returns a table as CSV, and the rows of each class. Its values are exact in any type.
func oneTable() (csv []byte, classes map[string][]float64) {
	random := rand.New(rand.NewPCG(1, 1))
	csv, classes = []byte("id,a,b,c,label\n"), map[string][]float64{}
	for id := range 200 {
		label := id % 3
		row := []float64{float64(random.IntN(80)-40)/4 + float64(label), float64(random.IntN(9)) / 2, float64(random.IntN(3) * label)}
		csv = fmt.Appendf(csv, "%d,%v,%v,%v,%d\n", id, row[0], row[1], row[2], label)
		classes[fmt.Sprint(label)] = append(classes[fmt.Sprint(label)], row...)
	}
	return csv, classes
}

func TestEveryWriterAndFormGivesTheSameStatistics(t *testing.T) {
	csv, classes := oneTable()
	source, folder := writeFile(t, t.TempDir(), "table.csv", csv), t.TempDir()
	run(t, "python3", "write_forms.py", source, folder)
	run(t, "node", scriptJS, "write", source, folder)
	options := batch.Options{Schema: readFile(t, filepath.Join(folder, "schema.bin"))}
	codec, err := batch.NewCodec(options)
	arrowtest.Must(t, err)

	for _, writer := range []string{"pyarrow", "pandas", "polars", "js"} {
		paths, _ := filepath.Glob(filepath.Join(folder, writer+"*"))
		if t.Logf("%s wrote %d forms", writer, len(paths)); len(paths) < 10 {
			t.Error("too few")
		}
		for _, path := range paths {
			t.Run(filepath.Base(path), func(t *testing.T) {
				file, err := table.Load(t.Context(), path, options, 0)
				arrowtest.Must(t, err)
				checkStatistics(t, file.Features, batch.Rows{Float64: file.Rows, Class: file.Class, Labels: file.Labels}, classes)
				if !slices.Contains([]string{".arrow", ".arrows", ".batch"}, filepath.Ext(path)) {
					return
				}
				names, rows := decode(t, codec, readFile(t, path))
				checkStatistics(t, names, rows, classes)
			})
		}
	}
}

func decode(t *testing.T, codec *batch.Codec, message []byte) ([]string, batch.Rows) {
	t.Helper()
	arrowtest.Must(t, codec.Decode(message))
	names, err := codec.Features()
	arrowtest.Must(t, err)
	rows, err := codec.Rows(names)
	arrowtest.Must(t, err)
	return names, rows
}

func checkStatistics(t *testing.T, names []string, rows batch.Rows, classes map[string][]float64) {
	t.Helper()
	set, err := stats.New(names)
	arrowtest.Must(t, err)
	if rows.Float32 != nil {
		_, err = stats.AddBatch(set, rows.Float32, rows.Class, rows.Labels)
	} else {
		_, err = stats.AddBatch(set, rows.Float64, rows.Class, rows.Labels)
	}
	if err != nil || len(names) != 3 || len(set.Labels()) != len(classes) {
		t.Fatalf("features %q, classes %q, error %v", names, set.Labels(), err)
	}
	for label, values := range classes {
		n := len(values) / 3
		data, covariance, mean := mat.NewDense(n, 3, values), mat.NewSymDense(3, nil), make([]float64, 3)
		stat.CovarianceMatrix(covariance, data, nil)
		covariance.ScaleSym(float64(n-1)/float64(n), covariance)
		for j := range mean {
			mean[j] = stat.Mean(mat.Col(nil, j, data), nil)
		}
		got, _ := set.Moments(label)
		if got.Rows != int64(n) || !floats.EqualApprox(got.Mean, mean, 1e-12) || !mat.EqualApprox(got.Covariance, covariance, 1e-12) {
			t.Errorf("class %s has %d rows with the mean %v; want %d and %v, or another covariance", label, got.Rows, got.Mean, n, mean)
		}
	}
}

// projected returns the message that the stage would publish, and the projection in it.
func projected(t *testing.T, message []byte, modelPath string) ([]byte, []float32) {
	model, err := projector.ParseModel(readFile(t, modelPath))
	arrowtest.Must(t, err)
	codec, err := batch.NewCodec(batch.Options{Features: model.Features})
	arrowtest.Must(t, err)
	_, rows := decode(t, codec, message)
	projection, err := projector.Apply(model.Prepare(), nil, rows.Float64)
	arrowtest.Must(t, err)
	output, err := codec.Encode(nil, projection, len(model.Matrix))
	arrowtest.Must(t, err)
	return output, projection
}

func TestPyarrowPandasAndPolarsReadTheOutput(t *testing.T) {
	folder := t.TempDir()
	input, model := filepath.Join(folder, "input.arrows"), filepath.Join(folder, "model.json")
	run(t, "python3", "check_output.py", "write", folder)
	run(t, klproj, "fit", input, "--features", "a,b,c", "--dims", "2", "--output", model)
	outputs := []string{"output.arrow", "output.arrows", "output.parquet"}
	for _, name := range outputs {
		run(t, klproj, "apply", input, "--model", model, "--output", filepath.Join(folder, name))
	}
	message, _ := projected(t, readFile(t, input), model)
	writeFile(t, folder, "output.message", message)

	if checked := strings.Fields(run(t, "python3", "check_output.py", "check", folder)); len(checked) != len(outputs)+1 {
		t.Errorf("only %v were checked", checked)
	}
}

func TestArrowJSReadsTheOutput(t *testing.T) {
	csv, _ := oneTable()
	folder := t.TempDir()
	source, model := writeFile(t, folder, "table.csv", csv), filepath.Join(folder, "model.json")
	run(t, "node", scriptJS, "write", source, folder)
	run(t, klproj, "fit", source, "--dims", "2", "--output", model)
	message, want := projected(t, readFile(t, filepath.Join(folder, "js-sliced.arrow")), model)

	var got [][]float32
	arrowtest.Must(t, json.Unmarshal([]byte(run(t, "node", scriptJS, "read", writeFile(t, folder, "output", message))), &got))
	if !slices.Equal(slices.Concat(got...), want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
