package pipeline

import (
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/internal/features"
	"github.com/klproj/klproj/projector/online"
)

// warnEvery is how often a warning is repeated while its cause lasts.
const warnEvery = time.Minute

// warnings holds when a partition last gave each kind of warning about learning.
type warnings struct{ overLimit, wild, stale, forgotten time.Time }

func due(last *time.Time) bool {
	if time.Since(*last) < warnEvery {
		return false
	}
	*last = time.Now()
	return true
}

// warn logs what was out of the ordinary in learning one message.
func (p *partition) warn(m *Message, into *candidate, t online.Tally) {
	settings, log, last := &p.stage.settings, p.stage.log, &p.warnings
	if t.OverLimit > 0 && last.overLimit.IsZero() {
		last.overLimit = time.Now()
		log.Warn("too many classes: rows of further ones are projected and not learned; if the label column is right, raise max-classes or max-memory",
			"partition", p.number, "label", settings.Label, "max-classes", settings.MaxClasses, "max-memory", settings.MaxMemory,
			"classes", p.layout.learning(p.number).ClassLimit(len(into.features)))
	}
	if t.Wild > 0 && due(&last.wild) {
		action := "rows with a wild value are projected and not learned, unless later rows show it to be honest"
		if settings.Outliers == config.KeepOutliers {
			action = "rows with a wild value are learned, and may spoil the model; --outliers skip would leave them out"
		}
		log.Warn(action, "partition", p.number, "noticed_at_offset", m.Offset, "rows", t.Wild, "values", display.WildValues(t.WildValues))
	}
	if t.Stale > 0 && due(&last.stale) {
		log.Warn("rows are over ten half-lives older than the partition's others, so they weigh next to nothing",
			"partition", p.number, "offset", m.Offset, "timestamp", m.Time)
	}
	if len(t.Forgotten) > 0 && due(&last.forgotten) {
		log.Info("classes that had faded away gave their places to new ones", "partition", p.number, "classes", features.Summary(t.Forgotten))
	}
}

func (s *Stage) warnOfPoison(names []string, attributes ...any) {
	if len(names) > 0 {
		s.log.Warn(display.PoisonAdvice, append(attributes, "features", features.Summary(names))...)
	}
}
