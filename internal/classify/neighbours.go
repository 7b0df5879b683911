package classify

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

const voters = 15

// neighbours returns each class's share of the weight of the 15 nearest training rows.
func neighbours(ctx context.Context, train Rows, test matrix) (matrix, error) {
	// Up to a constant for each test row t, the distance to x is |x|² − 2t·x.
	n, d := train.Values.Rows, train.Values.Cols
	columns, lengths := zeros(d, n), make([]float64, n)
	for i := range n {
		for j, x := range row(train.Values, i) {
			row(columns, j)[i] = x
			lengths[i] += x * x
		}
	}
	// Few test rows at once keep their distances in the cache. Wide rows need more, to pay for a pass over the training rows.
	testRowsAtOnce := min(8*(1+d/16), 64)
	out, distances := zeros(train.Classes, test.Rows), zeros(testRowsAtOnce, n)
	for first := 0; first < test.Rows; first += testRowsAtOnce {
		if err := ctx.Err(); err != nil {
			return matrix{}, err
		}
		count := min(testRowsAtOnce, test.Rows-first)
		for i := range count {
			copy(row(distances, i), lengths)
		}
		kernel.MulAdd(distances.Slice(0, count, 0, n), -2, test.Slice(first, first+count, 0, d), columns)
		for i := range count {
			var weights [voters]float64
			found := nearest(row(distances, i))
			for at, j := range found {
				weights[at] = train.Weight[j]
			}
			for at, j := range found {
				row(out, train.Class[j])[first+i] += weights[at] / floats.Sum(weights[:])
			}
		}
	}
	return out, nil
}

// nearest returns the places of the least distances. Of equal ones it takes the earliest.
func nearest(distances []float64) []int {
	places, bar := make([]int, 0, voters), math.Inf(1)
	for i, distance := range distances {
		if !(distance < bar) {
			continue
		}
		at := min(len(places), voters-1)
		for places = places[:at+1]; at > 0 && distances[places[at-1]] > distance; at-- {
			places[at] = places[at-1]
		}
		if places[at] = i; len(places) == voters {
			bar = distances[places[voters-1]]
		}
	}
	return places
}
