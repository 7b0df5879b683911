package compare

import (
	"cmp"
	"slices"

	"github.com/klproj/klproj/internal/classify"
	"github.com/klproj/klproj/projector"
)

const (
	// A lead is within the noise unless it is over noiseErrors standard errors, and over leastLead.
	noiseErrors = 2
	leastLead   = 0.005
	// The best of many trials and classifiers must be further above guessing, as it was picked for its luck too.
	luckErrors = 3
)

// leads reports whether one set of marks beats another of the same rows by more than the noise.
func leads(marks, other classify.Marks) bool {
	lead := marks.Minus(other)
	return lead.Mean() > max(noiseErrors*lead.StandardError(), leastLead)
}

// choose returns the trial with the best balanced accuracy, and the narrowest that ties with it.
// If the best beats guessing, so must the choice. At that width it prefers the default method, which
// also copes with a new class.
func choose(trials []*Trial, guessing float64) (best, choice *Trial) {
	best = slices.MaxFunc(trials, func(a, b *Trial) int {
		return cmp.Or(cmp.Compare(a.Balanced(), b.Balanced()), cmp.Compare(b.Width, a.Width))
	})
	rank := func(t *Trial) float64 {
		if t.Method == projector.Methods()[0] {
			return 2
		}
		return t.Balanced()
	}
	good := slices.DeleteFunc(slices.Clone(trials), func(t *Trial) bool {
		return !t.tiesWith(best) || best.beats(guessing) && !t.beats(guessing)
	})
	choice = slices.MinFunc(good, func(a, b *Trial) int {
		return cmp.Or(cmp.Compare(a.Width, b.Width), cmp.Compare(rank(b), rank(a)))
	})
	return best, choice
}

func (t *Trial) tiesWith(better *Trial) bool { return t.Err == nil && !leads(better.marks, t.marks) }

// Good reports whether a trial ties with the best.
func (r *Result) Good(t *Trial) bool { return t.tiesWith(r.Best) }

// rivals returns the other methods that, at the choice's width, tie with it, and those that it leads.
func (r *Result) rivals() (tied, behind []string) {
	for _, curve := range r.Curves {
		switch t := curve.Trials[slices.Index(r.Widths, r.Choice.Width)]; {
		case t == r.Choice || t.Err != nil:
		case t.tiesWith(r.Choice):
			tied = append(tied, t.Method)
		default:
			behind = append(behind, t.Method)
		}
	}
	return tied, behind
}

// beats reports whether a trial is clearly better than the balanced accuracy of guessing.
func (t *Trial) beats(guessing float64) bool {
	return t.Balanced()-guessing > max(luckErrors*t.marks.StandardError(), leastLead)
}
