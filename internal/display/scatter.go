package display

import (
	"cmp"
	"math"
	"slices"

	"github.com/klproj/klproj/projector"
)

// maxClasses is the number of classes that a plot tells apart.
const maxClasses = 100

// The values of [Scatter.Class] that name no class.
const (
	unlabelled = -1
	otherClass = -2
)

// Scatter is the data of a plot of projected rows on two axes, as assets/scatter.js draws it.
type Scatter struct {
	Axes    [2]int         `json:"axes"`
	Classes []ScatterClass `json:"classes"`
	X       []float32      `json:"x"`
	Y       []float32      `json:"y"`
	Class   []int          `json:"class"`

	index map[string]int
}

// ScatterClass is a class on a plot's two axes. It has an ellipse if the model has its moments.
type ScatterClass struct {
	Label      string    `json:"label"`
	Rows       int64     `json:"rows"`
	Mean       []float64 `json:"mean,omitempty"`
	Covariance []float64 `json:"covariance,omitempty"` // xx, xy, yy
}

// NewScatter starts a plot with the model's largest classes. An axis that the model lacks becomes
// its last.
func NewScatter(m *projector.Model, x, y int) *Scatter {
	x, y = min(max(x, 0), len(m.Matrix)-1), min(max(y, 0), len(m.Matrix)-1)
	s := &Scatter{Axes: [2]int{x, y}, X: []float32{}, Y: []float32{}, Class: []int{}, index: map[string]int{}}
	classes := slices.Clone(m.Classes)
	slices.SortStableFunc(classes, func(a, b projector.Class) int { return cmp.Compare(b.Rows, a.Rows) })
	classes = classes[:min(len(classes), maxClasses)]
	slices.SortFunc(classes, func(a, b projector.Class) int { return cmp.Compare(a.Label, b.Label) })
	s.Classes = make([]ScatterClass, len(classes))
	for i, class := range classes {
		s.index[class.Label] = i
		s.Classes[i] = ScatterClass{Label: Text(class.Label, MaxName), Rows: class.Rows}
		if class.Mean != nil {
			s.Classes[i].Mean = []float64{class.Mean[x], class.Mean[y]}
		}
		if c := class.Covariance; c != nil {
			s.Classes[i].Covariance = []float64{c[x][x], c[x][y], c[y][y]}
		}
	}
	return s
}

// Add plots a projected row, unless it is null or of another width than the model's.
func (s *Scatter) Add(row []float32, label string, labelled bool) {
	if max(s.Axes[0], s.Axes[1]) >= len(row) || math.IsNaN(float64(row[0])) {
		return
	}
	class := unlabelled
	if labelled {
		class = s.classOf(label)
	}
	s.X, s.Y, s.Class = append(s.X, row[s.Axes[0]]), append(s.Y, row[s.Axes[1]]), append(s.Class, class)
}

func (s *Scatter) classOf(label string) int {
	if i, ok := s.index[label]; ok {
		return i
	}
	if len(s.Classes) == maxClasses {
		return otherClass
	}
	s.index[label] = len(s.Classes)
	s.Classes = append(s.Classes, ScatterClass{Label: Text(label, MaxName)})
	return len(s.Classes) - 1
}

// TopFeatures returns the features that weigh most in a model, with names fit to show.
func TopFeatures(m *projector.Model) []projector.FeatureWeight {
	features := make([]projector.FeatureWeight, len(m.Diagnostics.TopFeatures))
	for i, f := range m.Diagnostics.TopFeatures {
		features[i] = projector.FeatureWeight{Feature: Text(f.Feature, MaxName), Weight: f.Weight}
	}
	return features
}

// HardestPairs returns a model's closest pairs of classes, with labels fit to show.
func HardestPairs(m *projector.Model) []projector.Pair {
	pairs := make([]projector.Pair, len(m.Diagnostics.HardestPairs))
	for i, p := range m.Diagnostics.HardestPairs {
		p.A, p.B = Text(p.A, MaxName), Text(p.B, MaxName)
		pairs[i] = p
	}
	return pairs
}
