package projector

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/kernel"
)

const (
	// varianceFloor, as a share of a feature's total variance, gives a scale to a
	// feature that is constant within each class.
	varianceFloor = 1e-6
	// A feature is constant if its standard deviation is within rounding error
	// of its mean, or too small to square.
	roundingError = 1e-15
	leastSpread   = 1e-145
	// float32Error is the most by which float32 changes a value, as a share of it.
	float32Error = 0x1p-24
	// mostForms of a constant are itself, its float32 and that float32's shortest text.
	mostForms = 3
	// Two scaled features are one if their sum or difference has less variance than this.
	copyVariance = 1e-13
)

// A featureCopy is a feature of the input that equals slope times a scaled feature, plus a constant.
type featureCopy struct {
	feature, of int
	slope       float64
}

// standardize takes p.classes from the input space to the scaled one, in place.
func (p *problem) standardize() error {
	input := p.classes
	// Summing differences leaves the mean of a constant feature exact.
	offsets := zeros(input.count(), input.dims())
	input.offsets(offsets, 0)
	p.mean = mul(rowVector(p.priors), offsets).Data
	floats.Add(p.mean, row(input.means, 0))
	for k := range input.count() {
		floats.Sub(row(input.means, k), p.mean)
	}
	pooled := square(mul(rowVector(p.priors), input.covariances), 0, input.dims())
	p.chooseFeatures(clone(input.means.T()), pooled)
	n := len(p.varying)
	if n == 0 {
		return errors.New("every feature is constant, so nothing tells the classes apart")
	}

	inverse := make([]float64, n)
	for i, scale := range p.scale {
		inverse[i] = 1 / scale
	}
	// The two may overlap, since each element moves to a lower index or stays.
	rescale := func(to, from matrix) {
		for i, feature := range p.varying {
			pick(row(to, i), row(from, feature), p.varying)
			floats.Scale(inverse[i], row(to, i))
			floats.Mul(row(to, i), inverse)
		}
	}
	p.pooled = kernel.RowMajor(n, n, pooled.Data)
	rescale(p.pooled, pooled)
	p.classes = gaussians{zeros(input.count(), n), kernel.RowMajor(input.count(), n*n, input.covariances.Data)}
	for k := range input.count() {
		pick(row(p.classes.means, k), row(input.means, k), p.varying)
		rescale(p.classes.covariance(k), input.covariance(k))
	}
	scaleColumns(p.classes.means, inverse)
	return nil
}

// chooseFeatures finds the features that vary and copy no other, and their
// scales. Row i of means holds feature i's centred class means.
func (p *problem) chooseFeatures(means, pooled matrix) {
	for i, mean := range p.mean {
		total := at(pooled, i, i)
		for k, offset := range row(means, i) {
			total += p.priors[k] * offset * offset
		}
		if math.Sqrt(total) <= max(roundingError*math.Abs(mean), leastSpread) || p.isRoundedConstant(i, total, at(pooled, i, i)) {
			continue
		}
		scale := math.Sqrt(max(at(pooled, i, i), varianceFloor*total))
		if c, found := p.findOriginal(i, scale, means, pooled); found {
			p.copies = append(p.copies, c)
			continue
		}
		p.varying, p.scale = append(p.varying, i), append(p.scale, scale)
	}
}

// isRoundedConstant reports whether feature i is one number that has been through float32 in some
// rows. A feature that is merely far from zero varies within its classes, and takes many values.
func (p *problem) isRoundedConstant(i int, total, within float64) bool {
	if math.Sqrt(total) > float32Error*math.Abs(p.mean[i]) {
		return false
	}
	if within <= varianceFloor*total {
		return true
	}
	forms := map[float64]bool{}
	for _, label := range p.labels {
		for _, r := range p.set.Sample(label) {
			x := r.Values[p.columns[i]]
			if forms[x] = true; len(forms) > mostForms || float32(x) != float32(p.mean[i]) || x == math.Round(x) {
				return false
			}
		}
	}
	return len(forms) > 1
}

// findOriginal looks among the features chosen so far for one that feature i
// repeats, in any unit. Left in, a copy would make every covariance singular.
func (p *problem) findOriginal(i int, scale float64, means, pooled matrix) (featureCopy, bool) {
	for of, j := range p.varying {
		for _, sign := range [...]float64{1, -1} {
			a, b := 1/scale, sign/p.scale[of]
			variance := at(pooled, i, i)*a*a + at(pooled, j, j)*b*b - 2*at(pooled, i, j)*a*b
			for k := 0; k < len(p.priors) && variance < copyVariance; k++ {
				offset := a*at(means, i, k) - b*at(means, j, k)
				variance += p.priors[k] * offset * offset
			}
			if variance < copyVariance {
				return featureCopy{feature: i, of: of, slope: sign * scale}, true
			}
		}
	}
	return featureCopy{}, false
}
