// Command fitter lets the paper's experiments call the projector library with
// known Gaussian parameters. It answers each JSON request on standard input with
// a model on one line of standard output.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

// rowsPerClass gives the classes equal priors.
const rowsPerClass = 10000

type request struct {
	Classes []struct {
		Mean       []float64
		Covariance [][]float64
	}
	Options projector.Options
}

func main() {
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for in.More() {
		var r request
		if err := in.Decode(&r); err != nil {
			log.Fatal(err)
		}
		model, err := r.fit()
		if err != nil {
			log.Fatal(err)
		}
		if err := out.Encode(model); err != nil {
			log.Fatal(err)
		}
	}
}

func (r request) fit() (*projector.Model, error) {
	features := make([]string, len(r.Classes[0].Mean))
	for i := range features {
		features[i] = fmt.Sprint("x", i)
	}
	set, err := stats.New(features)
	if err != nil {
		return nil, err
	}
	for k, class := range r.Classes {
		covariance := mat.NewSymDense(len(features), slices.Concat(class.Covariance...))
		moments := stats.Moments{Rows: rowsPerClass, Weight: rowsPerClass, Mean: class.Mean, Covariance: covariance}
		if err := set.SetMoments(strconv.Itoa(k+1), moments); err != nil {
			return nil, err
		}
	}
	return projector.Fit(context.Background(), set, r.Options)
}
