package pipeline

import (
	"fmt"
	"slices"

	"github.com/klproj/klproj/internal/features"
)

// modelChanged hears of each decision of the model log before it takes effect.
func (s *Stage) modelChanged(before, after *decision) error {
	if dims := len(after.newest.Matrix); dims != s.settings.Dims {
		return refuseSettings("the models of %q have dims %d, and it is now %d, which would change the output's width: set it back, or give a new --name",
			s.settings.Name, dims, s.settings.Dims)
	}
	if after.newest != before.newest {
		s.monitor.ModelSeen(after.newest.Model, after.newest.at)
	}
	// The history that is read at the start is not news.
	if s.following.Load() {
		s.announce(before, after)
	}
	return nil
}

func (s *Stage) announce(before, after *decision) {
	if after.newest == nil {
		return
	}
	m := after.inUse()
	s.monitor.ModelInUse(m.Model, m.at, after.pinned != nil)
	if before.newest == nil {
		s.log.Info("the features are fixed", "count", len(after.features), "features", features.Summary(after.features))
	}
	if before.newest == nil || before.inUse().Version != m.Version || (before.pinned == nil) != (after.pinned == nil) {
		s.log.Info("publishing with a model", "version", m.Version, "pinned", after.pinned != nil,
			"classes", len(m.Classes), "rows", m.Rows(), "kept", fmt.Sprintf("%.1f%%", 100*m.Diagnostics.Kept))
	}
	if poisoned := after.newest.Diagnostics.PoisonedFeatures; before.newest == nil || !slices.Equal(poisoned, before.newest.Diagnostics.PoisonedFeatures) {
		s.warnOfPoison(poisoned)
	}
}

// waiting says why there is no model yet.
func (s *Stage) waiting(reason string) {
	if s.Model() != nil {
		return
	}
	reason, news := s.warmUp.explain(reason, s.settings)
	s.monitor.Waiting(reason)
	if news {
		s.log.Info("no model yet", "reason", reason)
	}
}
