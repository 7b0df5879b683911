package projector

import (
	"encoding/json"
	"fmt"
	"os"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/stats"
)

// A goldenCase is the paper's signal model, x = Hs + z, solved with SciPy.
type goldenCase struct {
	Name        string               `json:"name"`
	Noise       float64              `json:"noise_variance"`
	Channel     [][]float64          `json:"channel"`
	Mean1       []float64            `json:"signal_mean_1"`
	Mean2       []float64            `json:"signal_mean_2"`
	Covariance1 [][]float64          `json:"signal_covariance_1"`
	Covariance2 [][]float64          `json:"signal_covariance_2"`
	DMu         float64              `json:"d_mu"`
	DSigma      float64              `json:"d_sigma"`
	ReverseKL   float64              `json:"kl_reverse"`
	Chernoff    float64              `json:"chernoff"`
	Retained    map[string][]float64 `json:"retained_kl"`
}

func forGoldenCases(t *testing.T, test func(t *testing.T, c goldenCase, p, q stats.Moments)) {
	var cases []goldenCase
	if err := json.Unmarshal(must(os.ReadFile("testdata/two-class.json")), &cases); err != nil || len(cases) != 2 {
		t.Fatalf("read %d golden cases: %v", len(cases), err)
	}
	for _, c := range cases {
		t.Run(c.Name, func(t *testing.T) { test(t, c, c.observe(c.Mean1, c.Covariance1), c.observe(c.Mean2, c.Covariance2)) })
	}
}

func (c goldenCase) observe(mean []float64, covariance [][]float64) stats.Moments {
	h := fromRows(c.Channel)
	sigma := symmetrize(mul(h, fromRows(covariance), h.T()))
	addDiagonal(sigma, c.Noise)
	return normal(mul(rowVector(mean), h.T()).Data, mat.NewSymDense(h.Rows, sigma.Data))
}

func TestGoldenDivergences(t *testing.T) {
	forGoldenCases(t, func(t *testing.T, c goldenCase, p, q stats.Moments) {
		d := must(Divergences(p, q))
		near(t, "D_mu", d.DMu, c.DMu, 1e-6)
		near(t, "D_Sigma", d.DSigma, c.DSigma, 1e-6)
		near(t, "KL", d.KL, c.DMu+c.DSigma, 1e-6)
		near(t, "reverse KL", d.ReverseKL, c.ReverseKL, 1e-6)
		near(t, "Chernoff information", d.Chernoff, c.Chernoff, 1e-6)

		reported := fit(t, setOf(p, q), Options{Dims: 2, Method: "large-mu"}).Diagnostics
		near(t, "reported D_mu", reported.DMu, c.DMu, 1e-6)
		near(t, "reported D_Sigma", reported.DSigma, c.DSigma, 1e-6)
		near(t, "reported share", reported.Kept, c.Retained["large-mu"][1]/d.KL, 1e-9)
		if reported.Shrinkage != (Shrinkage{}) {
			t.Errorf("well-conditioned covariances were shrunk by %+v", reported.Shrinkage)
		}
	})
}

func TestGoldenRetainedKL(t *testing.T) {
	forGoldenCases(t, func(t *testing.T, c goldenCase, p, q stats.Moments) {
		set := setOf(p, q)
		for _, method := range []string{"large-mu", "small-mu", "lol", "pca"} {
			for r := 1; r <= 10; r++ {
				got := retained(fit(t, set, Options{Dims: r, Method: method}), p, q)
				near(t, fmt.Sprintf("%s at %d", method, r), got, c.Retained[method][r-1], 1e-6)
			}
		}
	})
}

func TestGoldenGradientReachesTheBestKnown(t *testing.T) {
	forGoldenCases(t, func(t *testing.T, c goldenCase, p, q stats.Moments) {
		set := setOf(p, q)
		for i, best := range c.Retained["best-known"] {
			got := retained(fit(t, set, Options{Dims: i + 1, Method: "gradient"}), p, q)
			t.Logf("r = %d: %.6f%% of the best known", i+1, 100*got/best)
			if start := max(c.Retained["large-mu"][i], c.Retained["small-mu"][i]); got < start-1e-6 || got < 0.999*best {
				t.Errorf("r = %d: KL is %.6f, from a start of %.6f; the best known is %.6f", i+1, got, start, best)
			}
		}
	})
}
