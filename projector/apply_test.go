package projector_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klproj/klproj/projector"
)

func testApplyPrecision[T float32 | float64](t *testing.T, offset float64) {
	t.Helper()
	rng := rand.New(rand.NewPCG(1, 2))
	near := func(center float64, n int) []float64 {
		x := make([]float64, n)
		for i := range x {
			x[i] = float64(T(center + rng.NormFloat64()))
		}
		return x
	}
	for _, shape := range [][3]int{{1, 1, 1}, {36, 3, 21}, {64, 8, 16}, {131, 27, 9}, {5, 2, 0}} {
		d, dims, n := shape[0], shape[1], shape[2]
		model := projector.Model{Center: near(offset, d)}
		model.Center[0] += 1e-4 // not a float32
		for range dims {
			model.Matrix = append(model.Matrix, near(0, d))
		}
		var rows []T
		for _, x := range near(offset, n*d) {
			rows = append(rows, T(x))
		}
		got, err := projector.Apply(model.Prepare(), nil, rows)
		if err != nil || len(got) != n*dims {
			t.Fatalf("%v: %d values, error %v", shape, len(got), err)
		}
		for i, y := range got {
			want := 0.0
			for j, weight := range model.Matrix[i%dims] {
				want += weight * (float64(rows[i/dims*d+j]) - model.Center[j])
			}
			if !(math.Abs(float64(y)-want) <= 0x1p-24*math.Abs(want)+1e-12) {
				t.Fatalf("%v near %g: value %d is %v, want %v", shape, offset, i, y, want)
			}
		}
	}
}

func TestApplyIsExactToFloat32FarFromZero(t *testing.T) {
	testApplyPrecision[float32](t, 0)
	testApplyPrecision[float32](t, 1e4)
	testApplyPrecision[float64](t, 1e8)
}

func TestApplyTurnsOnlyBadRowsToNaN(t *testing.T) {
	const d, n = 11, 10
	model := projector.Model{Center: make([]float64, d), Matrix: [][]float64{make([]float64, d), make([]float64, d)}}
	model.Matrix[0][1], model.Matrix[1][2] = 2, 3
	projection := model.Prepare()
	for _, c := range []struct {
		feature int
		value   float64
	}{{0, math.NaN()}, {0, math.Inf(1)}, {10, math.Inf(-1)}, {1, math.Inf(1)}, {2, 2e38}, {1, -1e300}} {
		for bad := range n {
			rows := slices.Repeat([]float64{1}, n*d)
			rows[bad*d+c.feature] = c.value
			got, err := projector.Apply(projection, nil, rows)
			if err != nil {
				t.Fatal(err)
			}
			for i, y := range got {
				if i/2 == bad && !math.IsNaN(float64(y)) || i/2 != bad && y != float32(2+i%2) {
					t.Fatalf("%v in feature %d of row %d gives %v", c.value, c.feature, bad, got)
				}
			}
		}
	}
}

func TestApplyReusesItsDestination(t *testing.T) {
	model := projector.Model{Center: []float64{1}, Matrix: [][]float64{{2}}}
	dst := make([]float32, 1, 4)
	got, err := projector.Apply(model.Prepare(), dst, []float32{2, 3})
	if err != nil || !slices.Equal(got, []float32{2, 4}) || &got[0] != &dst[0] {
		t.Errorf("got %v, error %v", got, err)
	}
}

func TestApplyRefusesWrongShapes(t *testing.T) {
	for name, model := range map[string]projector.Model{
		"empty model":   {},
		"ragged matrix": {Center: []float64{0, 0, 0}, Matrix: [][]float64{{1, 2, 3}, {1}}},
		"part of a row": {Center: []float64{0, 0}, Matrix: [][]float64{{1, 2}}},
	} {
		if _, err := projector.Apply(model.Prepare(), nil, []float64{1, 2, 3}); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
