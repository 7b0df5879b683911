package display

import (
	"fmt"
	"strings"

	"github.com/klproj/klproj/projector"
)

// WildValues names each feature with its wild value, as in depth = -9999 (3 rows).
func WildValues(values []projector.WildValue) string {
	parts := make([]string, len(values))
	for i, v := range values {
		parts[i] = fmt.Sprintf("%s = %.10g", Text(v.Feature, MaxName), v.Value)
		if v.Rows > 1 {
			parts[i] += fmt.Sprintf(" (%s rows)", Count(v.Rows))
		}
	}
	return strings.Join(parts, ", ")
}

// Accuracy writes both measures, as in 98.8% (71.0% balanced).
func Accuracy(a projector.Accuracy) string {
	return fmt.Sprintf("%s (%s balanced)", Percent(a.Plain), Percent(a.Balanced))
}

// PoisonAdvice is what the log and the page say of a model's PoisonedFeatures.
const PoisonAdvice = "a wild value that was learned unscreened has spoilt the statistics of some features, and cannot be taken out: " +
	"run with --outliers skip under a new --name, to learn the topic afresh"
