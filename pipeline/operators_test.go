package pipeline_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/internal/stagetest"
	"github.com/klproj/klproj/pipeline"
)

// runOnce sends some messages, and has a stage deal with them and stop.
func (top *topology) runOnce(messages int) {
	top.t.Helper()
	top.send(messages)
	stage := top.start()
	top.checkOutput()
	stage.stop()
}

func TestExpiredInputIsNeverSkippedSilently(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 1)
		top.runOnce(4)
		kept := len(top.sent)
		top.send(3)
		top.sent = top.sent[:kept]
		top.DeleteRecords(top.settings.Input, 0, 7)
		top.send(2)
		top.start().refuses("3 messages", "offsets 4 to 6", "expired", "--on-expired continue")

		top.settings.OnExpired = config.ContinueOnExpired
		stage := top.start()
		top.checkAll()
		stage.logs("messages=3")
		stage.serves("/metrics", `outcome="expired"} 3`+"\n")
	})
}

func TestInputThatExpiresDuringWarmUpIsNoticed(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 1)
	top.source.Labels = []string{"a"}
	top.send(3)
	stage := top.start()
	top.awaitStatistics()
	stage.stop()
	top.DeleteRecords(top.settings.Input, 0, 2)
	top.start().refuses("2 messages", "0 not learned and 2 not published")
}

func TestCheckpointStandsInForAnExpiredGroupOffset(t *testing.T) {
	top := newTopology(t, config.ExactlyOnce, 1)
	top.settings.RefitEvery = time.Hour
	top.send(3)
	// The checkpoint of all rows comes while the output is held up, and no input follows it.
	cluster := &watched{Cluster: connect(t, top.settings), gate: make(chan struct{})}
	stage := top.startOn(cluster)
	top.awaitModel(stage)
	top.awaitStatistics()
	close(cluster.gate)
	top.checkOutput()
	stage.stop()

	_, err := top.Raw().DeleteGroup(t.Context(), top.settings.Name)
	arrowtest.Must(t, err)
	top.send(1)
	top.start().logs("the group's offset has expired or was deleted")
	top.checkAll()
}

func TestRejectedTopicIsMadeAgainIfDeleted(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 1)
		top.send(3)
		top.start()
		top.checkOutput()
		top.DeleteTopic(top.topic("rejected"))
		top.Produce(slices.Concat(top.draw(1, 30), []pipeline.Message{top.raw([]byte("not Arrow"))}, top.draw(1, 30))...)
		top.checkAll()
		top.await(top.topic("rejected"), 1)
	})
}

func TestMessagesOverTheBrokersLimitDoNotWedgeThePartition(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 1)
		top.CreateTopic(top.settings.Output, 1, "max.message.bytes", "5000")
		top.CreateTopic(top.topic("rejected"), 1, "max.message.bytes", "50000")
		large := top.message(top.source.Features, top.source.Rows(500))
		huge := top.message(top.source.Features, top.source.Rows(2000))
		top.Produce(slices.Concat(top.draw(3, 30), []pipeline.Message{large}, top.draw(1, 30), []pipeline.Message{huge}, top.draw(3, 30))...)
		top.start()
		top.checkOutput()

		rejects := top.await(top.topic("rejected"), 2)
		if reason := headerOf(rejects[0], pipeline.HeaderError); !bytes.Equal(rejects[0].Value, large.Value) || !strings.Contains(reason, "size limit") {
			t.Errorf("the first reject has %d bytes and the reason %q", len(rejects[0].Value), reason)
		}
		if reason := headerOf(rejects[1], pipeline.HeaderError); len(rejects[1].Value) != 0 ||
			headerOf(rejects[1], pipeline.HeaderSourceOffset) != "5" || !strings.Contains(reason, "read it in the input topic") {
			t.Errorf("the second reject has %d bytes and %s", len(rejects[1].Value), rejects[1].Headers)
		}
	})
}

func TestLimitLoweredWhileTheStageRuns(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 1)
		top.send(3)
		top.start()
		top.checkOutput()
		top.Set(top.settings.Output, "max.message.bytes", "5000")
		top.Produce(slices.Concat(top.draw(10, 30), []pipeline.Message{top.raw([]byte("not Arrow"))}, top.draw(10, 30))...)
		top.checkAll()
		if n := len(top.await(top.topic("rejected"), 1)); n != 1 {
			t.Errorf("one message was rejected %d times", n)
		}
	})
}

// watched counts what a stage reads, and can hold up what it publishes.
type watched struct {
	pipeline.Cluster
	topic string
	bytes atomic.Int64
	gate  chan struct{} // if not nil, output waits until it is closed
}

func (w *watched) Fetch(ctx context.Context, topic string, partition int, offset int64) (pipeline.Fetched, error) {
	fetched, err := w.Cluster.Fetch(ctx, topic, partition, offset)
	for _, m := range fetched.Messages {
		if topic == w.topic {
			w.bytes.Add(int64(len(m.Value)))
		}
	}
	return fetched, err
}

func (w *watched) Join(ctx context.Context, group, topic string, work func(context.Context, pipeline.Assignment) error) error {
	return w.Cluster.Join(ctx, group, topic, func(ctx context.Context, a pipeline.Assignment) error {
		return work(ctx, watchedAssignment{a, w})
	})
}

type watchedAssignment struct {
	pipeline.Assignment
	w *watched
}

func (a watchedAssignment) Claim(ctx context.Context, partition int) (pipeline.Publisher, int64, error) {
	publisher, published, err := a.Assignment.Claim(ctx, partition)
	return watchedPublisher{publisher, a.w}, published, err
}

type watchedPublisher struct {
	pipeline.Publisher
	w *watched
}

func (p watchedPublisher) Publish(ctx context.Context, messages []pipeline.Message, next int64) error {
	if p.w.gate != nil {
		select {
		case <-p.w.gate:
		case <-ctx.Done():
		}
	}
	return p.Publisher.Publish(ctx, messages, next)
}

func TestSlowOutputHoldsBackTheInput(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 2)
	top.runOnce(4)
	for range 24 {
		m := top.raw(make([]byte, 900_000))
		m.Partition = 1
		top.Produce(m)
	}
	cluster := &watched{Cluster: connect(t, top.settings), topic: top.settings.Input, gate: make(chan struct{})}
	stage := top.startOn(cluster)

	// Each refit of the other partition's rows is time in which the backlog could have been read.
	top.partitions = 1
	for range 3 {
		top.send(1)
		top.awaitModel(stage)
	}
	if read := cluster.bytes.Load(); read > 10<<20 {
		t.Errorf("it read %d bytes with nothing published", read)
	}
	close(cluster.gate)
	top.checkAll()
	kafkatest.Eventually(t, "the backlog", func() bool { return top.Committed(top.settings.Name, top.settings.Input, 1) == 26 })
}

func TestStageResumesByItselfAfterAnOutage(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 2)
		proxy := kafkatest.NewProxy(t, kafkatest.Brokers(t))
		top.settings.Kafka.Brokers = proxy.Brokers()
		proxy.Cut()
		top.send(4)
		stage := top.start()
		stage.serves("/readyz", "waiting to find the topics")
		proxy.Restore()
		top.checkOutput()

		proxy.Cut()
		top.send(4)
		stage.serves("/readyz", "waiting to")
		if code, _ := stage.get("/healthz"); code != 200 {
			t.Errorf("/healthz gives %d in an outage", code)
		}
		proxy.Restore()
		top.awaitModel(stage)
		if delivery == config.ExactlyOnce {
			top.checkOutput()
		} else {
			top.checkProjections()
		}
		stagetest.CheckStatistics(t, top.awaitStatistics(), top.sent)
		kafkatest.Eventually(t, "readiness", func() bool { code, _ := stage.get("/readyz"); return code == 200 })
	})
}

func TestDamagedCheckpoints(t *testing.T) {
	drop := func(chunks []pipeline.Message) []pipeline.Message { return slices.Delete(chunks, 1, 2) }
	flip := func(chunks []pipeline.Message) []pipeline.Message { chunks[1].Value[9] ^= 1; return chunks }
	for name, c := range map[string]struct {
		damage func([]pipeline.Message) []pipeline.Message
		both   bool
		says   []string
	}{
		"missing chunk": {drop, false, []string{"using an older checkpoint", "is missing chunk 2"}},
		"flipped bit":   {flip, false, []string{"using an older checkpoint", "checksum"}},
		"none whole":    {flip, true, []string{"learning again from the log", "checksum", "without any rows that have expired"}},
	} {
		t.Run(name, func(t *testing.T) {
			top := newTopology(t, config.AtLeastOnce, 1)
			top.settings.CheckpointEvery = time.Hour
			state := top.topic("state")
			create := func() { top.CreateTopic(state, 1, "cleanup.policy", "compact", "max.message.bytes", "1300") }
			create()
			top.runOnce(3)
			first := len(top.Read(state))
			top.runOnce(3)

			chunks := top.Read(state)
			older, newer := slices.Clone(chunks[:first]), c.damage(chunks[first:])
			if c.both {
				older = c.damage(older)
			}
			top.DeleteTopic(state)
			create()
			for _, m := range append(older, newer...) {
				top.Produce(m)
			}

			top.send(1)
			stage := top.start()
			for _, phrase := range c.says {
				stage.logs(phrase)
			}
			top.checkOutput()
			stage.stop()
			top.checkAll()
		})
	}
}

func TestRestoreReadsOneCheckpointAndOlderOnesAreDeleted(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 1)
	top.source = stagetest.NewSource(1, 40, "a", "b")
	top.settings.CheckpointEvery, top.settings.RefitEvery = 10*time.Millisecond, time.Hour
	stage := top.start()
	for range 12 {
		top.send(1)
		top.awaitStatistics()
	}
	stage.stop()

	live, largest := map[string]bool{}, 0
	for _, m := range top.Read(top.topic("state")) {
		if live[string(m.Key)], largest = true, max(largest, len(m.Value)); m.Value == nil {
			delete(live, string(m.Key))
		}
	}
	if len(live) != 2 {
		t.Errorf("%d checkpoints are not deleted, want 2", len(live))
	}

	top.settings.CheckpointEvery = time.Hour
	cluster := &watched{Cluster: connect(t, top.settings), topic: top.topic("state")}
	top.startOn(cluster).logs("restored a checkpoint")
	if read := cluster.bytes.Load(); read > int64(largest) {
		t.Errorf("the restore read %d bytes, and one checkpoint has %d", read, largest)
	}
}

func TestCheckpointsAreFoundAfterTheStateTopicGrows(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 3)
	top.CreateTopic(top.topic("state"), 1, "cleanup.policy", "compact")
	top.runOnce(6)
	for partition := range 3 {
		top.DeleteRecords(top.settings.Input, partition, 2)
	}
	top.AddPartitions(top.topic("state"), 3)
	top.runOnce(3)
	top.checkAll()
}

func TestInputTopicMadeAgainIsRefused(t *testing.T) {
	inBothModes(t, func(t *testing.T, delivery string) {
		top := newTopology(t, delivery, 1)
		top.send(3)
		running := top.start()
		top.checkAll()
		top.DeleteTopic(top.settings.Input)
		top.CreateTopic(top.settings.Input, 1)
		top.send(6) // past the old offsets, so that they alone give nothing away
		running.refuses("deleted and made again", "--name")
		top.start().refuses("deleted and made again", "--name")
	})
}

func TestChangedSettingIsRefusedByName(t *testing.T) {
	top := newTopology(t, config.AtLeastOnce, 1)
	top.runOnce(3)
	original := top.settings
	top.CreateTopic(original.Input+"2", 1)
	for key, change := range map[string]func(*config.Settings){
		"input":     func(s *config.Settings) { s.Input += "2" },
		"label":     func(s *config.Settings) { s.Label = "id" },
		"features":  func(s *config.Settings) { s.Features = []string{"f*"} },
		"exclude":   func(s *config.Settings) { s.Exclude = []string{"f0"} },
		"half-life": func(s *config.Settings) { s.HalfLife = time.Hour },
		"dims":      func(s *config.Settings) { s.Dims = 3 },
	} {
		top.settings = original
		change(&top.settings)
		stage := top.start()
		if stage.refuses(" "+key+" ", "set it back", "--name"); !errors.Is(stage.err, pipeline.ErrMismatch) {
			t.Errorf("%s: %v is not a mismatch", key, stage.err)
		}
	}

	// The refusals have harmed nothing, and these settings may change.
	top.settings = original
	top.settings.Method, top.settings.Delivery = "lda", config.ExactlyOnce
	stage := top.start()
	kafkatest.Eventually(t, "a model of the new method", func() bool { return stage.Model() != nil && stage.Model().Method == "lda" })
	top.send(1)
	top.checkAll()
}

func TestTopicsMadeBeforehandAreChecked(t *testing.T) {
	for name, c := range map[string]struct {
		suffix     string
		partitions int
		policy     string
		says       string
	}{
		"state that expires":   {"state", 1, "delete", "set cleanup.policy=compact"},
		"models that expire":   {"models", 1, "delete", "lets models expire"},
		"models in two parts":  {"models", 2, "compact", "needs exactly one"},
		"rejects that compact": {"rejected", 1, "compact", "would lose rejected messages"},
	} {
		t.Run(name, func(t *testing.T) {
			top := newTopology(t, config.AtLeastOnce, 1)
			top.CreateTopic(top.topic(c.suffix), c.partitions, "cleanup.policy", c.policy, "retention.ms", "86400000")
			top.start().refuses(top.topic(c.suffix), c.says)
		})
	}
}
