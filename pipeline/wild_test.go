package pipeline_test

import (
	"testing"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/stagetest"
)

// sendWild sends a message whose first row has a wild value.
func (top *topology) sendWild(feature string, value float64, skipped bool) {
	rows := top.source.Rows(30)
	rows[0].Values[feature], rows[0].Wild = value, skipped
	top.sent = append(top.sent, rows...)
	top.Produce(top.message(top.source.Features, rows))
}

func TestAWildFirstRowIsProjectedCountedAndNamedButNotLearned(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 2)
	top.sendWild("f3", 9.97e30, true)
	top.send(20)
	stage := top.start()
	top.awaitModel(stage)
	top.sendWild("f1", -9999, true)
	top.checkAll()
	stage.logs("f3 = 9.97e+30")
	stage.serves("/metrics", `klproj_input_rows_total{outcome="wild"} 2`)
	stage.serves("/metrics", "klproj_wild_rows_total 2")
	stage.serves("/model", `"skipped_rows":2`)
	stage.serves("/state", "f1 = -9999, f3 = 9.97e+30")
}

func TestPoisonedStatisticsAreReportedWithTheRemedy(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 1)
	top.settings.Outliers = config.KeepOutliers
	top.send(20)
	top.sendWild("f2", 2147483647, false)
	stage := top.start()
	top.awaitModel(stage)
	stage.stop()

	top.settings.Outliers = config.SkipOutliers
	stage = top.start()
	stage.logs("under a new --name, to learn the topic afresh\" partition=0 features=f2")
	stage.serves("/metrics", "klproj_poisoned_features 1")
	stage.serves("/state", "under a new --name")
}

func TestTurningTheSampleOffTakesItsRowsOutOfTheStateTopic(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 1)
	top.settings.Method, top.settings.SampleRows = "lda", 1000
	liveBytes := func() (sum int) {
		stage := top.start()
		top.awaitModel(stage)
		top.checkOutput()
		stage.stop()
		live := map[string]int{}
		for _, m := range top.Read(top.topic("state")) {
			live[string(m.Key)] = len(m.Value)
		}
		for _, size := range live {
			sum += size
		}
		return sum
	}
	top.Produce(top.draw(20, 50)...)
	with := liveBytes()
	top.settings.SampleRows = 0
	top.send(1)
	if without, rows := liveBytes(), 1000*4*len(top.source.Features); with < rows || without > rows/2 {
		t.Errorf("the live checkpoints have %d bytes with rows that take %d, and %d without", with, rows, without)
	}
}

func TestAPartitionWhoseClockIsFarAheadIsNamedAndFadesNoOther(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 3, "message.timestamp.after.max.ms", "9223372036854775807")
	top.settings.HalfLife = 24 * time.Hour
	messages, now := top.draw(30, 30), time.Now()
	for i := range messages {
		if messages[i].Time = now; messages[i].Partition == 1 {
			messages[i].Time = now.AddDate(0, 2, 0)
		}
	}
	top.Produce(messages...)
	top.start().logs("clocks\" partitions=[1]")
	set := top.awaitStatistics()
	if stagetest.CheckStatistics(t, set, top.sent); set.Weight("a") != 300 {
		t.Errorf("300 rows weigh %v", set.Weight("a"))
	}
}
