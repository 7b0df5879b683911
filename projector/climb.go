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
	point, loss, err := minimize(ctx, func(x, descent []float64) (float64, error) {
		score, gradient, err := f(ctx, kernel.RowMajor(start.Rows, start.Cols, x))
		if err == nil {
			floats.ScaleTo(descent, -1, gradient.Data)
		}
		return -score, err
	}, start.Data, climbEvaluations)
	if err != nil {
		return peak{}, err
	}
	return peak{-loss, complete(kernel.RowMajor(start.Rows, start.Cols, point), start.Rows)}, nil
}

// minimize returns the lowest point that L-BFGS meets in so many evaluations of f, which returns a
// loss and sets its gradient.
func minimize(ctx context.Context, f func(x, gradient []float64) (float64, error), start []float64, evaluations int) (best []float64, least float64, err error) {
	var (
		point    []float64
		loss     float64
		gradient = make([]float64, len(start))
		failure  error
	)
	least = math.Inf(1)
	// gonum asks for the value and the gradient apart, and f finds both at once.
	visit := func(x []float64) {
		if slices.Equal(x, point) {
			return
		}
		point = append(point[:0], x...)
		if loss, failure = f(x, gradient); failure != nil || math.IsNaN(loss) {
			loss = math.Inf(1)
		}
		if loss < least {
			best, least = append(best[:0], x...), loss
		}
	}
	// Minimize fails when a line search can make no more progress. That is an
	// ordinary end here, and the best point is already in hand.
	_, _ = optimize.Minimize(optimize.Problem{
		Func:   func(x []float64) float64 { visit(x); return loss },
		Grad:   func(dst, x []float64) { visit(x); copy(dst, gradient) },
		Status: func() (optimize.Status, error) { return optimize.NotTerminated, ctx.Err() },
	}, start, &optimize.Settings{
		FuncEvaluations: evaluations,
		Converger:       &optimize.FunctionConverge{Absolute: stallGain, Iterations: stallSteps},
	}, &optimize.LBFGS{GradStopThreshold: 1e-8})

	if err := ctx.Err(); err != nil {
		return nil, 0, err
	}
	if best == nil {
		return nil, 0, cmp.Or(failure, errSingular)
	}
	return best, least, nil
}
