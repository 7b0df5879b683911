package projector

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/classify"
)

const (
	kMeansSteps = 8
	// A class has at most one centre for every rowsPerCentre of its rows.
	rowsPerCentre = 10
	// lightestUnit bounds the steps of a unit with next to no weight.
	lightestUnit = 0.003
)

// A mixtureCritic models each class as a mixture of round Gaussians, whose centres move with the
// projection. With unit variance it rewards what nearest neighbours need. With one centre for
// each class and free offsets, it is logistic regression.
type mixtureCritic struct {
	softmaxLoss
	centres   matrix    // a row for each unit
	logShares []float64 // of each unit
	// steps scale the parameters, so that a light unit moves as readily as a heavy one.
	steps []float64
	free  bool // the offsets are parameters too
}

// newMixtureCritic places up to so many centres in each class of the output, by k-means.
func newMixtureCritic(output classify.Rows, centres int, free bool) *mixtureCritic {
	m := &mixtureCritic{softmaxLoss: softmaxLoss{output, []int{0}}, centres: zeros(0, output.Values.Cols), free: free}
	members := make([][]int, output.Classes)
	for i, k := range output.Class {
		members[k] = append(members[k], i)
	}
	for _, rows := range members {
		found, weights := kMeans(output, rows, max(1, min(centres, len(rows)/rowsPerCentre)))
		m.centres, m.first = stack(m.centres, found), append(m.first, m.centres.Rows+found.Rows)
		for _, weight := range weights {
			m.logShares, m.steps = append(m.logShares, logShare(weight)), append(m.steps, 1/math.Sqrt(weight+lightestUnit))
		}
	}
	return m
}

// kMeans clusters some of the rows. They are in random order, so the first make a fair start.
func kMeans(output classify.Rows, rows []int, count int) (centres matrix, weights []float64) {
	centres, weights = zeros(count, output.Values.Cols), make([]float64, count)
	for u, i := range rows[:min(count, len(rows))] {
		copy(row(centres, u), row(output.Values, i))
	}
	distances := make([]float64, count)
	for range kMeansSteps {
		sums := zeros(count, centres.Cols)
		clear(weights)
		for _, i := range rows {
			clear(distances)
			for u := range distances {
				for j, x := range row(output.Values, i) {
					distances[u] += (x - at(centres, u, j)) * (x - at(centres, u, j))
				}
			}
			u := floats.MinIdx(distances)
			weights[u] += output.Weight[i]
			floats.AddScaled(row(sums, u), output.Weight[i], row(output.Values, i))
		}
		for u, weight := range weights {
			if weight > 0 {
				floats.ScaleTo(row(centres, u), 1/weight, row(sums, u))
			}
		}
	}
	return centres, weights
}

// parameters are each unit's move from its first centre and from its first offset.
func (m *mixtureCritic) parameters() int { return m.centres.Rows * (m.centres.Cols + 1) }

func (m *mixtureCritic) loss(z, dz matrix, parameters, slope []float64) (float64, error) {
	r := m.centres.Cols
	weights := zeros(m.centres.Rows, r+1)
	for u, step := range m.steps {
		unit, move := row(weights, u), parameters[u*(r+1):][:r+1]
		centre := floats.AddScaledTo(unit[:r], row(m.centres, u), step, move[:r])
		if m.free {
			unit[r] = m.logShares[u] - floats.Dot(row(m.centres, u), row(m.centres, u))/2 + step*move[r]
		} else {
			unit[r] = m.logShares[u] - floats.Dot(centre, centre)/2
		}
	}
	loss, dWeights := m.evaluate(weights, z, dz)
	for u, step := range m.steps {
		d := row(dWeights, u)
		if !m.free {
			floats.AddScaled(d[:r], -d[r], row(weights, u)[:r])
			d[r] = 0
		}
		floats.AddScaled(slope[u*(r+1):][:r+1], step, d)
	}
	return loss, nil
}
