package projector

import (
	"context"
	"fmt"
	"strings"
)

// A method is one way to choose the directions. To add one, write its fit
// function and give it a line in [methods].
type method struct {
	name string
	// fit returns p.dims directions in the scaled space.
	fit    func(ctx context.Context, p *problem) (matrix, error)
	shrink shrinkPolicy
	// twoClass methods maximize KL(class 1‖class 2), and refuse more classes.
	twoClass bool
	// refit, if there is one, replaces fit when the previous model is of the same method. It returns
	// directions that are aligned with the previous ones, and whether they earn a new version.
	refit func(ctx context.Context, p *problem, previous matrix, minGain float64) (b matrix, earned bool, err error)
}

func methods() []method {
	return []method{
		{name: "auto", fit: fitAuto, refit: refitAuto},
		{name: "large-mu", fit: fitLargeMu, shrink: exactClasses, twoClass: true},
		{name: "small-mu", fit: fitSmallMu, shrink: exactClasses, twoClass: true},
		{name: "regime", fit: fitRegime, shrink: exactClasses, twoClass: true},
		{name: "gradient", fit: fitGradient, shrink: exactClasses, twoClass: true},
		{name: "lda", fit: fitLDA, shrink: exactPooled},
		{name: "lda-unweighted", fit: fitUnweightedLDA, shrink: exactPooled},
		{name: "lol", fit: fitLoL},
		{name: "pca", fit: fitPCA},
	}
}

// Methods returns the names that [Options.Method] accepts, the default first.
func Methods() []string {
	var names []string
	for _, m := range methods() {
		names = append(names, m.name)
	}
	return names
}

func findMethod(name string) (method, error) {
	for _, m := range methods() {
		if m.name == name || name == "" {
			return m, nil
		}
	}
	return method{}, fmt.Errorf("unknown method %s: choose from %s", quote(name), strings.Join(Methods(), ", "))
}
