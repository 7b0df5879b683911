package projector

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize"

	"github.com/klproj/klproj/internal/kernel"
)

const (
	climbEvaluations = 150
	// A climb ends after stallSteps steps that together gain less than stallGain.
	stallSteps = 5
	stallGain  = 1e-4
)

// A peak is the best point that a search has seen.
type peak struct {
	score float64
	rows  matrix
}

func noPeak() peak { return peak{score: math.Inf(-1)} }

func (p *peak) consider(score float64, rows matrix) {
	if score > p.score {
		*p = peak{score, clone(rows)}
	}
}

// climb maximizes f by L-BFGS from an orthonormal start. The peak's rows are orthonormal too.
func climb(ctx context.Context, f landscape, start matrix) (peak, error) {
	best := noPeak()
	var (
		point   []float64
		loss    float64
		descent = make([]float64, len(start.Data))
		failure error
	)
	// gonum asks for the value and the gradient apart, and f finds both at once.
	visit := func(x []float64) {
		if slices.Equal(x, point) {
			return
		}
		point = append(point[:0], x...)
		a := kernel.RowMajor(start.Rows, start.Cols, x)
		score, gradient, err := f(ctx, a)
		if err != nil {
			loss, failure = math.Inf(1), err
			return
		}
		loss = -score
		floats.ScaleTo(descent, -1, gradient.Data)
		best.consider(score, a)
	}
	// Minimize fails when a line search can make no more progress. That is an
	// ordinary end here, and the best point is already in hand.
	_, _ = optimize.Minimize(optimize.Problem{
		Func:   func(x []float64) float64 { visit(x); return loss },
		Grad:   func(dst, x []float64) { visit(x); copy(dst, descent) },
		Status: func() (optimize.Status, error) { return optimize.NotTerminated, ctx.Err() },
	}, start.Data, &optimize.Settings{
		FuncEvaluations: climbEvaluations,
		Converger:       &optimize.FunctionConverge{Absolute: stallGain, Iterations: stallSteps},
	}, &optimize.LBFGS{GradStopThreshold: 1e-8})

	if err := ctx.Err(); err != nil {
		return peak{}, err
	}
	if best.rows.Rows == 0 {
		return peak{}, cmp.Or(failure, errSingular)
	}
	best.rows = complete(best.rows, start.Rows)
	return best, nil
}
