package gaussian

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/klproj/klproj/projector"
)

// many is enough rows for a class to keep its own shape.
const many = 1 << 40

func model(classes ...projector.Class) *projector.Model {
	return &projector.Model{Matrix: make([][]float64, 2), Classes: classes}
}

var skewed = []projector.Class{
	{Label: "a", Rows: many, Share: 0.6, Mean: []float64{0, 0}, Covariance: [][]float64{{1, 0.8}, {0.8, 1}}},
	{Label: "b", Rows: many, Share: 0.3, Mean: []float64{1, 0}, Covariance: [][]float64{{4, -1}, {-1, 2}}},
	{Label: "c", Rows: many, Share: 0.1, Mean: []float64{0, 2}, Covariance: [][]float64{{0.2, 0}, {0, 0.1}}},
}

func TestClassifyAgreesWithGonumDensities(t *testing.T) {
	classifier, rng := New(model(skewed...)), rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		row := []float32{float32(2 * rng.NormFloat64()), float32(2 * rng.NormFloat64())}
		want, best := "", math.Inf(-1)
		for _, class := range skewed {
			normal, _ := distmv.NewNormal(class.Mean, mat.NewSymDense(2, slices.Concat(class.Covariance...)), nil)
			if p := math.Log(class.Share) + normal.LogProb([]float64{float64(row[0]), float64(row[1])}); p > best {
				want, best = class.Label, p
			}
		}
		if got := classifier.Classify(row); got != want {
			t.Fatalf("%v is %q, want %q", row, got, want)
		}
	}
}

func TestDrawnRowsHaveTheClassMoments(t *testing.T) {
	classifier, rng := New(model(skewed...)), rand.New(rand.NewPCG(1, 2))
	var x, y []float64
	row := make([]float32, 2)
	for range 20000 {
		classifier.Draw(row, "b", rng)
		x, y = append(x, float64(row[0])), append(y, float64(row[1]))
	}
	got := []float64{stat.Mean(x, nil), stat.Mean(y, nil), stat.Variance(x, nil), stat.Covariance(x, y, nil), stat.Variance(y, nil)}
	for i, want := range []float64{1, 0, 4, -1, 2} {
		if math.Abs(got[i]-want) > 0.15 {
			t.Errorf("moment %d is %.2f, want %v", i, got[i], want)
		}
	}
	if classifier.Draw(row, "unknown", rng) {
		t.Error("drew a row of an unknown class")
	}
}

func TestDegenerateClasses(t *testing.T) {
	for name, covariance := range map[string][][]float64{"no spread": {{0, 0}, {0, 0}}, "omitted": nil} {
		classifier := New(model(
			projector.Class{Label: "left", Rows: 9, Share: 0.5, Mean: []float64{-1, 7}, Covariance: covariance},
			projector.Class{Label: "right", Rows: 9, Share: 0.5, Mean: []float64{1, 7}, Covariance: covariance},
			projector.Class{Label: "set aside", Rows: 1},
		))
		if labels := classifier.Labels(); !slices.Equal(labels, []string{"left", "right"}) {
			t.Errorf("%s: the classes are %q", name, labels)
		}
		for want, x := range map[string]float32{"left": -0.1, "right": 0.1, "": float32(math.NaN())} {
			if got := classifier.Classify([]float32{x, 7}); got != want {
				t.Errorf("%s: %v is %q, want %q", name, x, got, want)
			}
		}
	}
}
