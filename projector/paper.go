package projector

import (
	"context"

	"gonum.org/v1/gonum/floats"
)

// fitLargeMu is the paper's Algorithm 1.
func fitLargeMu(ctx context.Context, p *problem) (matrix, error) {
	s, err := newSpectrum(ctx, p, len(p.varying))
	if err != nil {
		return matrix{}, err
	}
	return finishLargeMu(p, s), nil
}

// fitSmallMu is the paper's Algorithm 2.
func fitSmallMu(ctx context.Context, p *problem) (matrix, error) {
	s, err := newSpectrum(ctx, p, len(p.varying))
	if err != nil {
		return matrix{}, err
	}
	return finishSmallMu(p, s), nil
}

// fitRegime chooses between the two by the paper's rule of thumb.
func fitRegime(ctx context.Context, p *problem) (matrix, error) {
	s, err := newSpectrum(ctx, p, len(p.varying))
	if err != nil {
		return matrix{}, err
	}
	large, err := inLargeMuRegime(ctx, p, s)
	if err != nil {
		return matrix{}, err
	}
	if large {
		p.algorithm = "large-mu"
		return finishLargeMu(p, s), nil
	}
	p.algorithm = "small-mu"
	return finishSmallMu(p, s), nil
}

func inLargeMuRegime(ctx context.Context, p *problem, s spectrum) (bool, error) {
	if p.dims == 1 {
		// The rule divides by r − 1.
		large, _, err := p.score(ctx, s.largeMu(p.one))
		if err != nil {
			return false, err
		}
		small, _, err := p.score(ctx, s.smallMu(p.one))
		return large >= small, err
	}
	var dMu, dSigma float64
	for i := range s.vectors.Rows {
		dMu += s.dMu(p.one, i)
		dSigma += s.dSigma(p.one, i)
	}
	return dMu >= dSigma/float64(p.dims-1), nil
}

func finishLargeMu(p *problem, s spectrum) matrix {
	return p.orthonormalInInput(p.toScaled(s.largeMu(p.one)))
}

// finishSmallMu centres on class 1, which then comes out as N(0, I).
func finishSmallMu(p *problem, s spectrum) matrix {
	p.center = make([]float64, len(p.features))
	m, _ := p.set.Moments(p.labels[p.one])
	pick(p.center, m.Mean, p.columns)
	return p.toScaled(s.smallMu(p.one))
}

// orthonormalInInput returns scaled directions with the span of b that are
// orthonormal in the input space. Where the features' units differ so much that
// rounding would lose a direction, it returns b.
func (p *problem) orthonormalInInput(b matrix) matrix {
	q := p.fromInput(orthonormal(p.toInput(b)))
	before, after := orthonormal(p.toWhitened(b)), orthonormal(p.toWhitened(q))
	if after.Rows < b.Rows || floats.Norm(without(after, before).Data, 2) > 1e-6 {
		return b
	}
	return q
}
