package projector

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
)

// modelFormat is the version of the JSON form that this package writes.
const modelFormat = 1

// Model is a fitted projection from d features to R dimensions:
//
//	y = Matrix · (x − Center)
//
// json.Marshal writes it and [ParseModel] reads it back.
type Model struct {
	Format      int         `json:"format"`
	Version     int         `json:"version"` // counts from 1; a refit that changes Matrix adds 1
	Method      string      `json:"method"`
	Features    []string    `json:"features"` // d names, in the order of Center and of Matrix's columns
	Classes     []Class     `json:"classes"`  // every class seen, sorted by label
	Center      []float64   `json:"center"`
	Matrix      [][]float64 `json:"matrix"` // R rows of d numbers
	Diagnostics Diagnostics `json:"diagnostics"`
}

// Class describes one class as the model's output shows it.
type Class struct {
	Label string `json:"label"`
	// Rows counts the rows learned, before any fading.
	Rows int64 `json:"rows"`
	// Share is the class's part of the faded weight of the classes fitted.
	Share float64 `json:"share,omitempty"`
	// Mean (R) and Covariance (R × R) are those of the class's rows after
	// projection, without shrinkage, so Covariance can be singular. A class set
	// aside has neither, and Covariance is left out of a model in which it
	// would take too much room.
	Mean       []float64   `json:"mean,omitempty"`
	Covariance [][]float64 `json:"covariance,omitempty"`
}

// Diagnostics say how good a model is and what shaped it. Divergences are in
// nats, between Gaussians with the classes' means and shrunk covariances.
type Diagnostics struct {
	// Kept is KL / FullKL, from 0 to 1.
	Kept float64 `json:"kept"`
	// KL and FullKL are a weighted harmonic mean of KL(i‖j) over ordered
	// pairs of classes, after and before projection. For the paper's two-class
	// methods they are KL(class 1‖class 2).
	KL     float64 `json:"kl"`
	FullKL float64 `json:"full_kl"`
	// DMu and DSigma add up to FullKL: the parts of it that are due to the
	// means and to the covariances.
	DMu    float64 `json:"d_mu"`
	DSigma float64 `json:"d_sigma"`
	// HardestPairs holds up to five pairs of classes, the closest after
	// projection first.
	HardestPairs []Pair `json:"hardest_pairs,omitempty"`
	// TopFeatures holds up to ten features, the weightiest first.
	TopFeatures []FeatureWeight `json:"top_features,omitempty"`
	// Shrinkage is how far the covariances were moved before fitting.
	Shrinkage Shrinkage `json:"shrinkage"`
	// HeldOut is there if "auto" had a sample of rows to work with.
	HeldOut *HeldOut `json:"held_out,omitempty"`
	// Reference is there if "auto" was given a set that keeps a sample.
	Reference *Reference `json:"reference,omitempty"`
	// ClassOne is the class that a two-class method took as class 1.
	ClassOne string `json:"class_one,omitempty"`
	// Algorithm is the method that "regime" chose, or the recipe that "auto" chose on held-out rows:
	// fisher, moments, fisher-refined, moments-refined or previous-refined.
	Algorithm string `json:"algorithm,omitempty"`
	// FeaturesSetAside are constant, or copy an earlier feature. A new matrix
	// has zeros for them.
	FeaturesSetAside []string `json:"features_set_aside,omitempty"`
	// ClassesSetAside have too few rows.
	ClassesSetAside []string `json:"classes_set_aside,omitempty"`
	// WildRows have a value far beyond the others of its feature, and SkippedRows are those of
	// them that were not learned. WildValues names up to ten such features, the commonest first.
	// Package online sets these three and the next.
	WildRows    int64       `json:"wild_rows,omitempty"`
	SkippedRows int64       `json:"skipped_rows,omitempty"`
	WildValues  []WildValue `json:"wild_values,omitempty"`
	// PoisonedFeatures have moments that a wild value seems to have decided, before rows were screened.
	PoisonedFeatures []string `json:"poisoned_features,omitempty"`
	// UnusedPriorities are the labels in [Options.Priorities] that no row has had.
	UnusedPriorities []string `json:"unused_priorities,omitempty"`
}

// HeldOut says how LDA, QDA and 15 nearest neighbours did on rows of the sample that were left out
// of a trial fit. A model that a refit kept may have been fitted to some of those rows.
type HeldOut struct {
	// Rows of the SampleRows were tested.
	Rows       int `json:"rows"`
	SampleRows int `json:"sample_rows"`
	// Loss is the classifiers' mean bounded log loss on the output, and FisherLoss that on Fisher's directions.
	Loss       float64 `json:"loss"`
	FisherLoss float64 `json:"fisher_loss"`
	// Output and Unreduced are the accuracy of the best of the classifiers on the output and on all
	// the features. Majority is that of always naming the commonest class.
	Output    Accuracy `json:"output"`
	Unreduced Accuracy `json:"unreduced"`
	Majority  Accuracy `json:"majority"`
}

// Accuracy is the share of rows classified correctly. In Balanced, every class counts as much as any other.
type Accuracy struct {
	Plain    float64 `json:"plain"`
	Balanced float64 `json:"balanced"`
}

// WildValue is the largest in magnitude of a feature's wild values, and the number of rows that had one.
type WildValue struct {
	Feature string  `json:"feature"`
	Value   float64 `json:"value"`
	Rows    int64   `json:"rows"`
}

// Pair holds the smaller of KL(A‖B) and KL(B‖A) after projection, and the
// divergence in the same direction before it.
type Pair struct {
	A      string  `json:"a"`
	B      string  `json:"b"`
	KL     float64 `json:"kl"`
	FullKL float64 `json:"full_kl"`
}

// FeatureWeight is a feature's share of the matrix, whatever its unit. The
// weights of all features add up to 1.
type FeatureWeight struct {
	Feature string  `json:"feature"`
	Weight  float64 `json:"weight"`
}

// Shrinkage holds two fractions from 0 to 1.
type Shrinkage struct {
	// ToPooled is the furthest that any class's covariance was moved toward
	// the pooled one.
	ToPooled float64 `json:"to_pooled"`
	// ToDiagonal is how far all were then moved toward the pooled variances.
	ToDiagonal float64 `json:"to_diagonal"`
}

// Rows returns the number of rows learned, over all classes and before any fading.
func (m *Model) Rows() int64 {
	var rows int64
	for _, c := range m.Classes {
		rows += c.Rows
	}
	return rows
}

// ParseModel reads a model's JSON and checks its format and shapes. It ignores
// keys that it does not know, so that a format can gain diagnostics.
func ParseModel(data []byte) (*Model, error) {
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	var m Model
	err := json.Unmarshal(data, &m)
	// A later format may give a key another type; its number is the better complaint.
	if m.Format > modelFormat {
		return nil, fmt.Errorf("model has format %d and this klproj reads format %d: upgrade klproj", m.Format, modelFormat)
	}
	if err != nil {
		return nil, fmt.Errorf("not a klproj model: %w", err)
	}
	if m.Format != modelFormat {
		return nil, errors.New(`not a klproj model: it lacks "format": 1`)
	}
	if err := m.validate(); err != nil {
		return nil, fmt.Errorf("invalid model: %w", err)
	}
	if holdsNull(data) {
		return nil, errors.New("invalid model: its center or matrix holds a null")
	}
	return &m, nil
}

// holdsNull finds the null that many writers put for NaN, and that would otherwise be read as 0.
func holdsNull(data []byte) bool {
	var raw struct{ Center, Matrix json.RawMessage }
	null := []byte("null")
	return json.Unmarshal(data, &raw) != nil || bytes.Contains(raw.Center, null) || bytes.Contains(raw.Matrix, null)
}

func (m *Model) validate() error {
	d, r := len(m.Features), len(m.Matrix)
	switch {
	case m.Version < 1:
		return fmt.Errorf("version is %d; versions count from 1", m.Version)
	case d == 0:
		return errors.New("it has no features")
	case r == 0:
		return errors.New("matrix has no rows")
	}
	seen := make(map[string]bool, d)
	for _, name := range m.Features {
		if seen[name] {
			return fmt.Errorf("feature %s occurs twice", quote(name))
		}
		seen[name] = true
	}
	if err := checkVector(m.Center, d); err != nil {
		return fmt.Errorf("center %w", err)
	}
	if err := checkMatrix(m.Matrix, r, d); err != nil {
		return fmt.Errorf("matrix %w", err)
	}
	for _, c := range m.Classes {
		if err := c.validate(r); err != nil {
			return fmt.Errorf("class %s: %w", quote(c.Label), err)
		}
	}
	return nil
}

func (c Class) validate(dims int) error {
	if c.Rows < 0 {
		return fmt.Errorf("it has %d rows", c.Rows)
	}
	if c.Share < 0 || c.Share > 1 {
		return fmt.Errorf("its share is %g, outside 0 to 1", c.Share)
	}
	if c.Mean == nil && c.Covariance == nil {
		return nil
	}
	if err := checkVector(c.Mean, dims); err != nil {
		return fmt.Errorf("mean %w", err)
	}
	if c.Covariance == nil {
		return nil
	}
	if err := checkMatrix(c.Covariance, dims, dims); err != nil {
		return fmt.Errorf("covariance %w", err)
	}
	return nil
}

func checkMatrix(rows [][]float64, height, width int) error {
	if len(rows) != height {
		return fmt.Errorf("has %d rows, not %d", len(rows), height)
	}
	for i, row := range rows {
		if err := checkVector(row, width); err != nil {
			return fmt.Errorf("row %d %w", i, err)
		}
	}
	return nil
}

func checkVector(v []float64, length int) error {
	if len(v) != length {
		return fmt.Errorf("has %d numbers, not %d", len(v), length)
	}
	for i, x := range v {
		if math.IsNaN(x) || math.IsInf(x, 0) {
			return fmt.Errorf("holds %g at position %d", x, i)
		}
	}
	return nil
}
