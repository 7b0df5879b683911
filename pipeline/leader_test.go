package pipeline

import (
	"slices"
	"testing"
	"time"

	"github.com/klproj/klproj/internal/stagetest"
)

func TestLoneMessageWaitsAMomentBeforeItDecidesTheFeatures(t *testing.T) {
	odd, usual := []string{"f0", "f1", "f2", "f3"}, []string{"f0", "f1", "f2"}
	for name, c := range map[string]struct {
		next [][]string
		wait time.Duration
		want []string
	}{
		"alone":        {nil, confirmWithin - time.Millisecond, nil},
		"tied":         {[][]string{usual}, 0, nil},
		"outvoted":     {[][]string{usual, usual}, 0, usual},
		"confirmed":    {[][]string{odd}, 0, odd},
		"left waiting": {nil, confirmWithin, odd},
	} {
		sim := newSimulation(t, 1, simInputs())
		sim.faults, sim.settings.RefitEvery = false, time.Hour
		sim.settings.Name, sim.settings.Input = "lone", "lone"
		sim.ok(sim.CreateTopic(sim.ctx, Topic{Name: "lone", Partitions: 1}))
		instance, source := sim.start(), stagetest.NewSource(1, 4, "a", "b")
		sim.assign(instance, []int{0})
		for _, features := range append([][]string{odd}, c.next...) {
			sim.append([]Message{{Topic: "lone", Value: stagetest.Encode(features, source.Rows(100))}})
			sim.consume(instance.workers[0])
		}
		sim.ok(instance.leader.step(sim.ctx, sim.now.Add(c.wait)))
		if got := instance.stage.models.decision.Load().features; !slices.Equal(got, c.want) {
			t.Errorf("%s: the features are %q, want %q", name, got, c.want)
		}
	}
}
