package compare

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/klproj/klproj/internal/classify"
	"github.com/klproj/klproj/internal/holdout"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

const markup = "</script><script>alert(1)</script>"

// triangle has three classes at the corners of a triangle in the first two features. The others
// are noise, loud enough to take PCA's first axes.
func triangle(rows, features int, side float64) *table.Labelled {
	data := &table.Labelled{Features: []string{markup}, Labels: []string{markup, "b", "c\x1b[2J"}, Total: int64(rows)}
	for j := 1; j < features; j++ {
		data.Features = append(data.Features, fmt.Sprint("f", j))
	}
	rng := rand.New(rand.NewPCG(5, 6))
	for i := range rows {
		class := i * 3 / rows // sorted, as many files are
		y, x := math.Sincos(2 * math.Pi * float64(class) / 3)
		data.Class = append(data.Class, int32(class))
		data.Rows = append(data.Rows, side*x+rng.NormFloat64(), side*y+rng.NormFloat64())
		for range features - 2 {
			data.Rows = append(data.Rows, 50*rng.NormFloat64())
		}
	}
	return data
}

func run(t *testing.T, data *table.Labelled, o Options) (*Result, string) {
	t.Helper()
	o.Learn = online.Defaults(0)
	result, err := Run(t.Context(), data, o)
	if err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	if err := result.WriteText(&text, "rows.csv", "--flags"); err != nil {
		t.Fatal(err)
	}
	return result, text.String()
}

func TestFindsTheWidthThatTheClassesNeed(t *testing.T) {
	var fits atomic.Int64
	o := Options{Methods: projector.Methods(), Widths: []int{1, 2, 3}, Workers: 4, Progress: func(int, int) { fits.Add(1) }}
	result, text := run(t, triangle(600, 6, 4), o)
	if c := result.Choice; c.Method != "auto" || c.Width != 2 || c.Balanced() < 0.98 || len(c.marks.Values) != 600 || c.Kept < 0.9 {
		t.Errorf("chose %+v", c)
	}
	if pca := result.Curves[len(result.Curves)-1].Trials[1]; pca.Plain() > 0.45 || pca.Kept > 0.1 {
		t.Errorf("PCA sees through the noise: %+v", pca)
	}
	if !strings.Contains(text, "No model from large-mu, small-mu, regime, gradient: ") || !strings.HasSuffix(text, " --flags\n") {
		t.Errorf("the text is\n%s", text)
	}
	if want := 3 * (4 + holdout.Folds*len(result.Fitted())); fits.Load() != int64(want) {
		t.Errorf("progress saw %d fits, want %d", fits.Load(), want)
	}
	o.Workers = 1
	if _, again := run(t, triangle(600, 6, 4), o); again != text {
		t.Errorf("one worker gives\n%s\nand four\n%s", again, text)
	}
}

// With as many features as rows, a fit that saw the test rows would classify them all.
func TestHeldOutRowsAreNotLearned(t *testing.T) {
	result, text := run(t, triangle(90, 80, 0), Options{Methods: []string{"lda"}, Widths: []int{2}})
	if result.Best.Plain() > 0.5 || !strings.Contains(text, "no method is clearly better") {
		t.Errorf("pure noise is classified:\n%s", text)
	}
}

func TestSaysWhatWasLeftOut(t *testing.T) {
	data := triangle(300, 4, 4)
	data.Class[0], data.Rows[5], data.Total = -1, math.NaN(), 5000
	_, text := run(t, data, Options{Methods: []string{"lda"}, Widths: []int{1, 2, 3}, TimeLimit: time.Nanosecond})
	_, narrow := run(t, data, Options{Methods: []string{"lda"}, Widths: []int{1, 2}})
	if !strings.Contains(narrow, "still rising") || strings.Contains(narrow, "time limit") {
		t.Errorf("two widths give\n%s", narrow)
	}
	for _, want := range []string{
		"1 of the folds, which tested 60 rows", "1 of the 3 widths", "lda at width 2", "sample of 300 rows", "label or feature: 2.",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in\n%s", want, text)
		}
	}
}

func TestFailsWhenNoMethodGivesAModel(t *testing.T) {
	o := Options{Methods: []string{"auto"}, Widths: []int{1}}
	if _, err := Run(t.Context(), triangle(3, 4, 4), o); !errors.Is(err, projector.ErrTooFewRows) {
		t.Errorf("three rows give %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, triangle(300, 4, 4), o); !errors.Is(err, context.Canceled) {
		t.Errorf("an ended context gives %v", err)
	}
}

func TestChoose(t *testing.T) {
	trial := func(method string, width, right int) *Trial {
		values := append(slices.Repeat([]float64{1}, right), make([]float64, 900-right)...)
		return &Trial{Method: method, Width: width, marks: classify.Marks{Values: values, Weights: slices.Repeat([]float64{1}, 900)}}
	}
	// A trial that gets the same rows right as the best, but for four, ties with it.
	for want, trials := range map[string][]*Trial{
		"lda 2":  {trial("auto", 2, 800), trial("lda", 2, 806), trial("pca", 5, 810)},
		"auto 2": {trial("auto", 2, 806), trial("lda", 2, 808), trial("pca", 5, 810)},
		"pca 5":  {trial("auto", 2, 800), trial("lda", 5, 807), trial("pca", 5, 810)},
	} {
		if best, choice := choose(trials, 0.5); best != trials[2] || fmt.Sprint(choice.Method, " ", choice.Width) != want {
			t.Errorf("the best is %+v and the choice %+v, want %s", best, choice, want)
		}
	}
}

// PCA is blind to the fraud here, and is right as often as anything else by always saying no.
func TestARareClassDecidesTheAdvice(t *testing.T) {
	data := triangle(3000, 5, 0)
	data.Labels = []string{"fraud", "no"}
	for i := range data.Class {
		if data.Class[i] = 1; i%100 == 0 {
			data.Class[i], data.Rows[5*i] = 0, data.Rows[5*i]+2
		}
	}
	data.Rows[5*7+1], data.Rows[5*8+1] = 9.97e36, 9.97e36
	result, text := run(t, data, Options{Methods: []string{"lda", "lda-unweighted", "pca"}, Widths: []int{1}})
	lda, pca := result.Curves[0].Trials[0], result.Curves[2].Trials[0]
	if math.Abs(pca.Plain()-lda.Plain()) > 0.005 || lda.Balanced() < 0.75 || result.Good(pca) || result.Unreduced.Balanced < 0.75 {
		t.Errorf("the text is\n%s", text)
	}
	for _, want := range []string{"commonest class 99.0.", "commonest class 50.0.", "ahead of pca", "a tie with lda", "= 9.97e+36"} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in\n%s", want, text)
		}
	}
}

func TestReportKeepsUsersTextAsText(t *testing.T) {
	result, text := run(t, triangle(300, 4, 4), Options{Methods: []string{"auto", "regime"}, Widths: []int{2}})
	var page strings.Builder
	if err := result.WriteReport(t.Context(), &page, markup, markup); err != nil {
		t.Fatal(err)
	}
	if html := page.String(); strings.Count(html, "<script") != 2 || !strings.Contains(html, `\u003cscript\u003ealert(1)`) {
		t.Errorf("the report has %d scripts, or lacks the label", strings.Count(html, "<script"))
	}
	if strings.Contains(text+page.String(), "\x1b") {
		t.Error("a terminal escape came through")
	}
}
