package projector_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

// Worn bearings have the same mean readings as sound ones, but vibrate more.
// A discriminant would find nothing here.
func Example() {
	set, err := stats.New([]string{"temperature", "vibration", "load"})
	if err != nil {
		log.Fatal(err)
	}
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range 10000 {
		label, shake := "sound", 1.0
		if i%2 == 1 {
			label, shake = "worn", 4.0
		}
		row := []float64{60 + 5*rng.NormFloat64(), shake * rng.NormFloat64(), 900 + 80*rng.NormFloat64()}
		if _, err := set.Add(label, row); err != nil {
			log.Fatal(err)
		}
	}

	model, err := projector.Fit(context.Background(), set, projector.Options{Dims: 1})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.0f%% kept, mostly by %s\n", 100*model.Diagnostics.Kept, model.Diagnostics.TopFeatures[0].Feature)

	out, err := projector.Apply(model.Prepare(), nil, []float64{61, 3, 880, 58, -9, 950})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.0f\n", out)
	// Output:
	// 100% kept, mostly by vibration
	// [1 -3]
}

// knownClasses returns two Gaussians that differ in the mean of x and the variance of y.
func knownClasses() (set *stats.Set, p, q stats.Moments) {
	p = stats.Moments{Rows: 1000, Weight: 1000, Mean: []float64{0, 0, 0},
		Covariance: mat.NewSymDense(3, []float64{1, 0, 0, 0, 1, 0, 0, 0, 9})}
	q = stats.Moments{Rows: 1000, Weight: 1000, Mean: []float64{2, 0, 0},
		Covariance: mat.NewSymDense(3, []float64{1, 0, 0, 0, 0.25, 0.5, 0, 0.5, 8})}
	set, err := stats.New([]string{"x", "y", "z"})
	if err != nil {
		log.Fatal(err)
	}
	if err := errors.Join(set.SetMoments("p", p), set.SetMoments("q", q)); err != nil {
		log.Fatal(err)
	}
	return set, p, q
}

func ExampleDivergences() {
	set, p, q := knownClasses()
	model, err := projector.Fit(context.Background(), set, projector.Options{Dims: 1, Method: "large-mu"})
	if err != nil {
		log.Fatal(err)
	}
	projectedP, errP := model.Project(p)
	projectedQ, errQ := model.Project(q)
	if err := errors.Join(errP, errQ); err != nil {
		log.Fatal(err)
	}
	for _, pair := range [][2]stats.Moments{{p, q}, {projectedP, projectedQ}} {
		d, err := projector.Divergences(pair[0], pair[1])
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("KL %.2f = %.2f + %.2f, reverse %.2f, Chernoff %.2f\n", d.KL, d.DMu, d.DSigma, d.ReverseKL, d.Chernoff)
	}
	// Output:
	// KL 3.11 = 2.00 + 1.11, reverse 2.39, Chernoff 0.64
	// KL 2.00 = 2.00 + 0.00, reverse 2.00, Chernoff 0.50
}

// A refit gets a new version only if it is worth one.
func ExampleFit_refit() {
	set, _, q := knownClasses()
	options := projector.Options{Dims: 1, MinGain: projector.DefaultMinGain}
	for _, mean := range [][]float64{{2, 0, 0}, {2, 0, 0.1}, {0, 0, 9}} {
		q.Mean = mean
		if err := set.SetMoments("q", q); err != nil {
			log.Fatal(err)
		}
		model, err := projector.Fit(context.Background(), set, options)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("q at", mean, "gives version", model.Version)
		options.Previous = model
	}
	// Output:
	// q at [2 0 0] gives version 1
	// q at [2 0 0.1] gives version 1
	// q at [0 0 9] gives version 2
}

// The gradient method climbs from any matrix: another method's, a random one or your own.
func ExampleFit_start() {
	set, _, _ := knownClasses()
	lol, err := projector.Fit(context.Background(), set, projector.Options{Dims: 2, Method: "lol"})
	if err != nil {
		log.Fatal(err)
	}
	model, err := projector.Fit(context.Background(), set, projector.Options{Dims: 2, Method: "gradient", Start: lol.Matrix})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.2f of %.2f nats\n", model.Diagnostics.KL, model.Diagnostics.FullKL)
	// Output: 3.11 of 3.11 nats
}
