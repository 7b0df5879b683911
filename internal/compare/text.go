package compare

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/internal/holdout"
)

const maxReason = 300 // characters

// WriteText writes the result for a terminal. It ends with runFlags, the flags for the choice.
func (r *Result) WriteText(w io.Writer, name, runFlags string) error {
	var out strings.Builder
	fmt.Fprintf(&out, "%s: %s\n", display.Text(name, maxReason), r.describeData())
	baselines := func(unreduced, majority float64) {
		fmt.Fprintf(&out, "  All %s features score %.1f, and always naming the commonest class %.1f.\n",
			display.Count(int64(len(r.data.Features))), 100*unreduced, 100*majority)
	}
	fmt.Fprintf(&out, "\nHeld-out balanced accuracy in %%, by width (* ties with the best)\n")
	r.writeTable(&out, func(t *Trial) string {
		if r.Good(t) {
			return fmt.Sprintf("%.1f*", 100*t.Balanced())
		}
		return fmt.Sprintf("%.1f ", 100*t.Balanced())
	})
	baselines(r.Unreduced.Balanced, r.Majority.Balanced)
	fmt.Fprintf(&out, "\nHeld-out plain accuracy in %%, by width\n")
	r.writeTable(&out, func(t *Trial) string { return fmt.Sprintf("%.1f ", 100*t.Plain()) })
	baselines(r.Unreduced.Plain, r.Majority.Plain)
	fmt.Fprintf(&out, "\nDivergence kept in %%, by width\n")
	r.writeTable(&out, func(t *Trial) string { return fmt.Sprintf("%.1f ", 100*t.Kept) })
	fmt.Fprintf(&out, "\n%s\n", strings.Join(r.notes(), "\n"))
	fmt.Fprintf(&out, "\nUse %s.\n%s\n", describe(r.Choice), strings.Join(r.reasons(), "\n"))
	fmt.Fprintf(&out, "\n  %s\n", runCommand(runFlags))
	_, err := io.WriteString(w, out.String())
	return err
}

func (r *Result) writeTable(out io.Writer, cell func(*Trial) string) {
	writeLine := func(head string, cells []string) {
		line := fmt.Sprintf("%-14s", head)
		for _, cell := range cells {
			line += fmt.Sprintf("%7s", cell)
		}
		fmt.Fprintln(out, " ", strings.TrimRight(line, " "))
	}
	var widths []string
	for _, width := range r.Widths {
		widths = append(widths, fmt.Sprintf("%d ", width))
	}
	writeLine("method", widths)
	for _, curve := range r.Fitted() {
		cells := slices.Repeat([]string{"- "}, len(curve.Trials))
		for i, t := range curve.Trials {
			if t.Err == nil {
				cells[i] = cell(t)
			}
		}
		writeLine(curve.Method, cells)
	}
}

func runCommand(flags string) string {
	return "klproj run --brokers HOST:PORT --input TOPIC --output TOPIC " + flags
}

func describe(t *Trial) string {
	return fmt.Sprintf("%s at width %d (%s balanced, %s plain)", t.Method, t.Width, display.Percent(t.Balanced()), display.Percent(t.Plain()))
}

// reasons say why the choice was made, and how far to trust it.
func (r *Result) reasons() []string {
	reasons := []string{"It has the best balanced accuracy, and no smaller width ties with it."}
	if r.Choice != r.Best {
		reasons[0] = fmt.Sprintf("It ties with the best, %s, and no smaller width does.", describe(r.Best))
	}
	tied, behind := r.rivals()
	if len(behind) > 0 {
		reasons = append(reasons, fmt.Sprintf("At that width it is ahead of %s.", strings.Join(behind, ", ")))
	}
	if len(tied) > 0 {
		reasons = append(reasons, fmt.Sprintf("At that width it is a tie with %s: the difference is within the noise.", strings.Join(tied, ", ")))
	}
	switch unreduced := r.unreduced.BalancedAccuracy(); {
	case !r.Best.beats(r.Majority.Balanced):
		reasons = append(reasons, "But no method is clearly better than always naming the commonest class.")
	case leads(unreduced, r.Choice.marks):
		reasons = append(reasons, fmt.Sprintf("Keeping all the features would score %.1f points more.", 100*(unreduced.Mean()-r.Choice.Balanced())))
	}
	return reasons
}

func (r *Result) describeData() string {
	return fmt.Sprintf("%s rows, %s features, %d classes",
		display.Count(r.data.Total), display.Count(int64(len(r.data.Features))), holdout.Classes(r.rows))
}

// notes says how the figures came about, and what was left out.
func (r *Result) notes() []string {
	notes := []string{
		fmt.Sprintf("Accuracy is that of the best of LDA, QDA and 15 nearest neighbours, by %d-fold cross-validation.", holdout.Folds),
		"In balanced accuracy every class counts as much as any other, however rare.",
	}
	if r.Folds < holdout.Folds {
		notes = append(notes, fmt.Sprintf("The time limit of %v allowed %d of the folds, which tested %s rows.",
			r.options.TimeLimit, r.Folds, display.Count(int64(len(r.Best.marks.Values)))))
	}
	if len(r.Widths) < len(r.options.Widths) {
		notes = append(notes, fmt.Sprintf("It allowed %d of the %d widths: raise --time-limit, or name fewer --methods.",
			len(r.Widths), len(r.options.Widths)))
	}
	sampled := int64(len(r.data.Class))
	if sampled < r.data.Total {
		notes = append(notes, fmt.Sprintf("A random sample of %s rows was used.", display.Count(sampled)))
	}
	if unusable := sampled - int64(len(r.rows)); unusable > 0 {
		notes = append(notes, fmt.Sprintf("Rows left out for a missing label or feature: %s.", display.Count(unusable)))
	}
	if d := r.Choice.first; d.WildRows > 0 {
		notes = append(notes, fmt.Sprintf("Of the first fold's training rows, %s had a wild value and %s were not learned: %s. Such rows are tested like any others.",
			display.Count(d.WildRows), display.Count(d.SkippedRows), display.WildValues(d.WildValues)))
	}
	if r.Choice.Width == slices.Max(r.Widths) && r.Choice.Width < len(r.data.Features)-1 && len(r.Widths) > 1 {
		notes = append(notes, "Accuracy was still rising at the greatest width: try more with --dims.")
	}
	return append(notes, r.refusals()...)
}

// refusals gives the reason for each missing figure, once for all the methods that share it.
func (r *Result) refusals() []string {
	var reasons []string
	methods := map[string][]string{}
	for _, curve := range r.Curves {
		i := slices.IndexFunc(curve.Trials, func(t *Trial) bool { return t.Err != nil })
		if i < 0 {
			continue
		}
		reason := strings.Replace(reasonOf(curve.Trials[i].Err), "method "+curve.Method, "the method", 1)
		if methods[reason] == nil {
			reasons = append(reasons, reason)
		}
		methods[reason] = append(methods[reason], curve.Method)
	}
	for i, reason := range reasons {
		reasons[i] = fmt.Sprintf("No model from %s: %s.", strings.Join(methods[reason], ", "), reason)
	}
	return reasons
}

func reasonOf(err error) string {
	return display.Text(err.Error(), maxReason)
}
