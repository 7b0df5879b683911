package demo

import (
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/klproj/klproj/internal/holdout"
)

// wire is a feature that varies.
type wire struct {
	feature      int
	mean, spread float64
}

func wiresOf(rows []holdout.Row) []wire {
	if len(rows) == 0 {
		return nil
	}
	var wires []wire
	column := make([]float64, len(rows))
	for feature := range rows[0].Values {
		for i, row := range rows {
			column[i] = row.Values[feature]
		}
		if mean, spread := stat.MeanStdDev(column, nil); spread > 0 {
			wires = append(wires, wire{feature, mean, spread})
		}
	}
	return wires
}

// crossWires returns the rows as if the sensors had been plugged into each other's sockets: each
// feature takes the values of another, in its own unit. The classes move, but are as far apart as
// before, so a model that has caught up is as accurate as the old one was.
func crossWires(rows []holdout.Row) []holdout.Row {
	wires := wiresOf(rows)
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(wires), func(i, j int) { wires[i], wires[j] = wires[j], wires[i] })

	crossed := make([]holdout.Row, len(rows))
	for i, row := range rows {
		crossed[i] = row
		crossed[i].Values = slices.Clone(row.Values)
		for w, to := range wires {
			from := wires[(w+1)%len(wires)]
			crossed[i].Values[to.feature] = to.mean + to.spread*(row.Values[from.feature]-from.mean)/from.spread
		}
	}
	return crossed
}
