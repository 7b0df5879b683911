package pipeline_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/internal/stagetest"
	"github.com/klproj/klproj/pipeline"
)

// startTwo returns the leader and the other, once each has a share.
func (top *topology) startTwo() (leader, other *instance) {
	leader, other = top.start(), top.start()
	kafkatest.Eventually(top.t, "two instances to share the partitions", func() bool {
		if strings.Contains(lastJoin(other), "leader=true") {
			leader, other = other, leader
		}
		a, _ := leader.get("/readyz")
		b, _ := other.get("/readyz")
		return a == 200 && b == 200 && strings.Contains(lastJoin(leader), "leader=true") && strings.Contains(lastJoin(other), "leader=false")
	})
	return leader, other
}

func lastJoin(in *instance) string {
	log := in.log.String()
	line, _, _ := strings.Cut(log[max(0, strings.LastIndex(log, "joined the group")):], "\n")
	return line
}

func TestInstancesShareTheWorkThroughNewPartitionsAndTheLeadersEnd(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 2)
		leader, other := top.startTwo()
		top.send(6)
		top.awaitModel(leader)
		top.awaitModel(other)

		top.partitions = 5
		top.AddPartitions(top.settings.Input, top.partitions)
		top.send(10)
		top.awaitModel(other)

		leader.stop()
		top.send(10)
		top.awaitModel(other)
		top.checkAll()
	})
}

func TestPinReachesEveryInstanceAndOutlastsRestartsAndRefits(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 2)
	top.settings.MinGain = 0
	name := top.settings.Name
	// publishedWith sends to both partitions, and returns the versions that those rows came out with.
	publishedWith := func() string {
		top.send(2)
		last := map[int]string{}
		for _, m := range top.await(top.settings.Output, top.messages) {
			last[m.Partition] = headerOf(m, pipeline.HeaderModelVersion)
		}
		return last[0] + " " + last[1]
	}
	uses := func(version int, instances ...*instance) {
		for _, in := range instances {
			kafkatest.Eventually(t, fmt.Sprint("version ", version), func() bool { return in.Model() != nil && in.Model().Version == version })
		}
	}
	newest := func() int {
		kafkatest.Eventually(t, "a refit", func() bool {
			models := top.models()
			return len(models) > 0 && models[len(models)].Rows() == int64(len(top.sent))
		})
		return len(top.models())
	}

	leader, other := top.startTwo()
	top.send(4)
	newest()
	top.send(4)
	atPin := newest()
	arrowtest.Refused(t, pipeline.Pin(t.Context(), top.cluster, name, 99), "no model version 99")
	arrowtest.Must(t, pipeline.Pin(t.Context(), top.cluster, name, 1))
	uses(1, leader, other)
	if got := publishedWith(); got != "1 1" || newest() <= atPin {
		t.Fatalf("pinned to 1, it published with %s, and refits went from version %d to %d", got, atPin, newest())
	}

	leader.stop()
	other.stop()
	leader, other = top.startTwo()
	if got := publishedWith(); got != "1 1" {
		t.Fatalf("after a restart it published with %s", got)
	}

	version := newest()
	arrowtest.Must(t, pipeline.Unpin(t.Context(), top.cluster, name))
	uses(version, leader, other)
	for got := range strings.FieldsSeq(publishedWith()) {
		if got == "1" {
			t.Error("it still publishes with the version that was pinned")
		}
	}
	top.checkOutput()
	stagetest.CheckStatistics(t, top.awaitStatistics(), top.sent)
}
