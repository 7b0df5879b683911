package online_test

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"time"

	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

// A service learns from its own stream, and projects each row with the newest model. A fit can
// take a second, so one that is pressed for time calls Refit from another goroutine.
func Example() {
	learner, err := online.New([]string{"amount", "hour", "age"}, online.Defaults(1))
	if err != nil {
		log.Fatal(err)
	}
	var model *projector.Model
	var reduced []float32
	for label, rows := range payments {
		if _, err = learner.Add(label, rows, time.Now()); err != nil {
			log.Fatal(err)
		}
		if model, err = learner.Refit(context.Background(), time.Now()); err != nil {
			log.Fatal(err)
		}
		if model != nil { // nil until two classes have rows
			reduced, _ = projector.Apply(model.Prepare(), reduced, rows)
		}
	}
	fmt.Println(len(reduced), "numbers for the last 100 rows, mostly from", model.Diagnostics.TopFeatures[0].Feature)
	fmt.Printf("%+v\n", model.Diagnostics.WildValues)
	// Output:
	// 100 numbers for the last 100 rows, mostly from amount
	// [{Feature:age Value:-9999 Rows:1}]
}

// payments yields batches of 100 rows. Frauds are larger, and the very first age is a fill value.
func payments(yield func(label string, rows []float64) bool) {
	rng := rand.New(rand.NewPCG(1, 2))
	for batch := range 8 {
		var rows []float64
		for range 100 {
			rows = append(rows, 50+30*float64(batch%2)+10*rng.NormFloat64(), 24*rng.Float64(), 40+10*rng.NormFloat64())
		}
		if batch == 0 {
			rows[2] = -9999
		}
		if !yield([]string{"honest", "fraud"}[batch%2], rows) {
			return
		}
	}
}
