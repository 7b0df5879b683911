package display

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/klproj/klproj/projector"
)

func TestText(t *testing.T) {
	for text, want := range map[string]string{
		"grey soil":    "grey soil",
		"a\nb\x1b[2J":  `a\nb\x1b[2J`,
		"x\u202ey":     `x\u202ey`,
		"灰色の土壌と赤い土壌です": "灰色の土壌と赤い土壌…",
		"bad\xff":      "bad\ufffd",
	} {
		if got := Text(text, 10); got != want {
			t.Errorf("Text(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestCount(t *testing.T) {
	for n, want := range map[int64]string{0: "0", 999: "999", 6435: "6,435", 123456789: "123,456,789"} {
		if got := Count(n); got != want {
			t.Errorf("Count(%d) = %q, want %q", n, got, want)
		}
	}
}

func TestScatterTakesTheChosenAxes(t *testing.T) {
	model := &projector.Model{Matrix: make([][]float64, 3), Classes: []projector.Class{
		{Label: "a", Mean: []float64{1, 2, 3}, Covariance: [][]float64{{10, 11, 12}, {11, 20, 21}, {12, 21, 30}}},
	}}
	s := NewScatter(model, 99, -5)
	s.Add([]float32{4, 5, 6}, "a", true)
	s.Add([]float32{7, 8, 9}, "", false)
	s.Add([]float32{1, 1, 1}, "new", true)
	s.Add([]float32{float32(math.NaN()), 0, 0}, "a", true)
	s.Add([]float32{1}, "a", true)
	got := fmt.Sprint(s.Axes, s.Classes, s.X, s.Y, s.Class)
	if want := "[2 0] [{a 0 [3 1] [30 12 10]} {new 0 [] []}] [6 9 1] [4 7 1] [0 -1 1]"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestScatterKeepsTheLargestClasses(t *testing.T) {
	model := &projector.Model{Matrix: make([][]float64, 1)}
	for i := range int64(3 * maxClasses) {
		model.Classes = append(model.Classes, projector.Class{Label: fmt.Sprint(i), Rows: i})
	}
	s := NewScatter(model, 0, 1)
	s.Add([]float32{0}, "0", true)
	small := slices.ContainsFunc(s.Classes, func(c ScatterClass) bool { return c.Rows < 2*maxClasses })
	if len(s.Classes) != maxClasses || small || s.Class[0] != otherClass {
		t.Errorf("%d classes, small ones among them: %v; the smallest is plotted as %d", len(s.Classes), small, s.Class[0])
	}
}
