package pipeline_test

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/internal/stagetest"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/stats"
)

func TestEveryMessageComesOutWithItsKeyTimeAndHeaders(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 3)
		messages := top.draw(9, 30)
		odd := top.source.Rows(3)
		odd[0].Label, odd[1].Values["f2"] = "", math.NaN()
		top.sent = append(top.sent, odd...)
		messages = append(messages, top.message(top.source.Features, odd), top.raw(nil))
		for i := range messages {
			messages[i].Time = time.Now().Add(-time.Duration(i) * time.Minute)
			messages[i].Headers = []pipeline.Header{{Key: "trace", Value: []byte{byte(i)}}, {Key: pipeline.HeaderError, Value: []byte("old")}}
		}
		top.Produce(messages...)
		stage := top.start()
		top.awaitModel(stage)
		top.checkAll()

		inputs, outputs := top.Read(top.settings.Input), top.await(top.settings.Output, len(messages))
		for i, in := range inputs {
			out := outputs[i]
			want := []pipeline.Header{
				in.Headers[0],
				{Key: pipeline.HeaderModelVersion, Value: []byte("1")},
				{Key: pipeline.HeaderSourceTopic, Value: []byte(in.Topic)},
				{Key: pipeline.HeaderSourcePartition, Value: []byte(strconv.Itoa(in.Partition))},
				{Key: pipeline.HeaderSourceOffset, Value: []byte(strconv.FormatInt(in.Offset, 10))},
			}
			if out.Partition != in.Partition || !bytes.Equal(out.Key, in.Key) || !out.Time.Equal(in.Time) ||
				(out.Value == nil) != (in.Value == nil) || !reflect.DeepEqual(out.Headers, want) {
				t.Errorf("%s came out in partition %d as %s at %v with %s", in.Key, out.Partition, out.Key, out.Time, out.Headers)
			}
		}
	})
}

func TestFirstModelWaitsForTheBacklog(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 2)
	top.settings.RefitEvery = time.Hour
	for range 8 {
		top.Produce(top.draw(2, 2000)...)
	}
	stage := top.start()
	if m := top.awaitModel(stage); m.Version != 1 {
		t.Errorf("the backlog was first counted whole by version %d", m.Version)
	}
}

func TestRefitComesWhenTheRowsHaveDoubled(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 1)
	top.settings.RefitEvery, top.settings.MinGain = time.Hour, 0
	top.send(4)
	stage := top.start()
	top.awaitModel(stage)
	top.send(4)
	if m := top.awaitModel(stage); m.Version != 2 {
		t.Errorf("got version %d, want 2", m.Version)
	}
}

func TestSteadyStreamRenewsTheCountsAndKeepsTheVersion(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 1)
	top.Produce(top.draw(4, 3000)...)
	stage := top.start()
	first := top.awaitModel(stage)
	top.send(3)
	if m := top.awaitModel(stage); m.Version != first.Version || !reflect.DeepEqual(m.Matrix, first.Matrix) {
		t.Errorf("version %d became %d", first.Version, m.Version)
	}
	if got := top.models()[first.Version].Rows(); got != int64(len(top.sent)) {
		t.Errorf("a reader of the log counts %d rows, want %d", got, len(top.sent))
	}
}

func TestRestartResumesWithCheckpointsOfSeveralMegabytes(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 1)
		top.source = stagetest.NewSource(1, 784, "a", "b")
		top.settings.Method, top.settings.Dims = "lol", 1
		top.settings.CheckpointEvery, top.settings.RefitEvery = time.Hour, time.Hour
		top.Produce(top.draw(2, 140)...)
		first := top.start()
		before := top.awaitModel(first)
		top.checkOutput()
		first.stop()

		// With the log gone, the statistics can come only from the checkpoint of the clean stop.
		top.DeleteRecords(top.settings.Input, 0, 2)
		top.Produce(top.draw(1, 10)...)
		second := top.start()
		top.checkOutput()
		if after := second.Model(); !reflect.DeepEqual(after, before) {
			t.Errorf("version %d came back as version %d, or changed", before.Version, after.Version)
		}
		second.stop()
		top.checkAll()
		if chunks := len(top.Read(top.topic("state"))); chunks < 10 {
			t.Errorf("two checkpoints took only %d chunks", chunks)
		}
	})
}

func TestUnreadableMessageIsRejectedWholeAndTheStageGoesOn(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 1)
		bad := top.raw([]byte(`{"f0": 1}`))
		bad.Headers = []pipeline.Header{{Key: "trace", Value: []byte("7")}}
		top.Produce(bad)
		stage := top.start()

		// It does not wait for a model.
		got := top.await(top.topic("rejected"), 1)[0]
		if !bytes.Equal(got.Key, bad.Key) || !bytes.Equal(got.Value, bad.Value) || headerOf(got, "trace") != "7" ||
			headerOf(got, pipeline.HeaderSourceOffset) != "0" || !strings.Contains(headerOf(got, pipeline.HeaderError), "JSON") {
			t.Errorf("the reject is %s: %s with %s", got.Key, got.Value, got.Headers)
		}
		top.send(2)
		top.Produce(top.raw([]byte("not Arrow")), top.raw([]byte{}))
		top.send(2)
		top.checkAll()
		stage.stop()
		if n := len(top.Read(top.topic("rejected"))); n != 3 {
			t.Errorf("%d messages were rejected, want 3", n)
		}
	})
}

func TestSchemaChangesInARunningStream(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 2)
	top.settings.RefitEvery = time.Hour
	all := top.source.Features
	usual := all[:4]
	send := func(features []string, n int) {
		rows := top.source.Rows(n)
		top.sent = append(top.sent, rows...)
		top.Produce(top.message(features, rows))
	}

	// The first message has a column too many, and more rows than all the others.
	send(all, 600)
	send(usual, 60)
	send([]string{"f3", "f1", "f0", "f2"}, 60)
	stage := top.start()
	kafkatest.Eventually(t, "a model", func() bool { return stage.Model() != nil })
	if got := stage.Model().Features; !slices.Equal(slices.Sorted(slices.Values(got)), usual) {
		t.Fatalf("the features are %q, want %q", got, usual)
	}

	top.source.Labels = append(top.source.Labels, "new class")
	send(all, 1200)
	top.Produce(top.message(all[1:], top.source.Rows(30)))
	if reason := headerOf(top.await(top.topic("rejected"), 1)[0], pipeline.HeaderError); !strings.Contains(reason, "f0") {
		t.Errorf("the reason %q does not name the missing feature", reason)
	}
	top.checkAll()
	kafkatest.Eventually(t, "the new class", func() bool { return len(stage.Model().Classes) == 4 })
}

func TestStageSaysWhatItWaitsFor(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 0)
	stage := top.start()
	stage.serves("/readyz", "does not exist yet")

	top.partitions = 1
	top.CreateTopic(top.settings.Input, 1)
	top.source.Labels = []string{""}
	top.send(2)
	stage.logs("60 rows had no label")
	top.source.Labels = []string{"a"}
	top.send(2)
	stage.logs("class")
	if code, _ := stage.get("/readyz"); code != 200 || stage.Model() != nil {
		t.Errorf("with one class, /readyz gives %d and the model is %v", code, stage.Model())
	}
	top.source.Labels = []string{"b"}
	top.send(2)
	top.checkAll()
}

func TestFailedFitKeepsTheLastModel(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 1)
	top.settings.Method, top.source.Labels = "large-mu", []string{"a", "b"}
	top.send(4)
	stage := top.start()
	before := top.awaitModel(stage)
	top.source.Labels = []string{"c"}
	top.send(4)
	stage.logs("the refit failed")
	top.send(1)
	top.checkAll()
	if !reflect.DeepEqual(stage.Model().Matrix, before.Matrix) {
		t.Error("the model changed")
	}
}

func TestClassesPastALimitAreProjectedAndNotLearned(t *testing.T) {
	for name, limit := range map[string]func(*config.Settings){
		"max-classes": func(s *config.Settings) { s.MaxClasses = 2 },
		"max-memory":  func(s *config.Settings) { s.MaxMemory = 3 * 2 * stats.ClassBytes(5) },
	} {
		t.Run(name, func(t *testing.T) {
			top := newTopology(t, config.AtLeastOnce, 1)
			limit(&top.settings)
			top.send(4)
			stage := top.start()
			top.checkOutput()
			stage.logs("too many classes")
			if classes := stage.Model().Classes; len(classes) != 2 {
				t.Errorf("learned %d classes", len(classes))
			}
		})
	}
}

func TestTransactionalAndCompressedInput(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 2)
		producer := top.Transactor()
		abort := func() {
			poison := top.source.Rows(30)
			producer.Produce(top.message(top.source.Features, poison), top.message(top.source.Features, poison)).Abort()
		}
		abort()
		producer.Produce(top.draw(4, 30)...).Commit()
		stage := top.start()
		top.awaitModel(stage)
		for _, compression := range kafkatest.Compressions {
			top.ProduceCompressed(compression, top.draw(2, 30)...)
		}
		abort()
		producer.Produce(top.draw(2, 30)...).Commit()
		abort()
		top.awaitModel(stage)
		top.checkAll()
	})
}

func TestCompactedInput(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 1, "cleanup.policy", "compact")
		replaced := []pipeline.Message{top.message(top.source.Features, top.source.Rows(30)), top.message(top.source.Features, top.source.Rows(30))}
		kept := top.draw(4, 30)
		replaced[0].Key, replaced[1].Key = kept[1].Key, kept[3].Key
		top.Produce(replaced[0], kept[0], replaced[1], kept[1], kept[2], kept[3])
		kafkatest.Eventually(t, "compaction", func() bool {
			top.Compact(top.settings.Input)
			top.Produce(top.draw(1, 3)...)
			return len(top.Read(top.settings.Input)) == top.messages-len(replaced)
		})
		top.start()
		top.checkAll()
	})
}
