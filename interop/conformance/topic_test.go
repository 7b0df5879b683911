package conformance

import (
	"context"
	"testing"

	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
)

func TestTopicIsMadeAndDescribed(t *testing.T) {
	inBothModes(t, func(r *rig) {
		wanted := pipeline.Topic{Name: r.input, Partitions: 3, Settings: map[string]string{"cleanup.policy": "compact"}}
		r.must(r.cluster.CreateTopic(r.ctx, wanted))
		r.must(r.cluster.Produce(r.ctx, []pipeline.Message{{Topic: r.input, Partition: 2, Key: []byte("at once")}}))
		r.must(r.cluster.CreateTopic(r.ctx, pipeline.Topic{Name: r.input, Partitions: 5}))
		got, err := r.cluster.Topic(r.ctx, r.input)
		r.must(err)
		if got.Partitions != 3 || got.Settings["cleanup.policy"] != "compact" || got.Settings["max.message.bytes"] == "" {
			r.Errorf("got %+v", got)
		}

		r.must(r.cluster.CreateTopic(r.ctx, pipeline.Topic{Name: r.output}))
		if got, err = r.cluster.Topic(r.ctx, r.output); err != nil || got.Partitions != 1 {
			r.Errorf("with the broker's default, got %d partitions and the error %v", got.Partitions, err)
		}
		if kafkatest.Real { // the embedded broker takes any name
			r.fails(r.cluster.CreateTopic(r.ctx, pipeline.Topic{Name: "no spaces"}), pipeline.ErrRefused, "no spaces")
		}
	})
}

func TestTopicIDChangesWhenItIsMadeAgain(t *testing.T) {
	inBothModes(t, func(r *rig) {
		id := func() string {
			topic, err := r.cluster.Topic(r.ctx, r.input)
			r.must(err)
			return topic.ID
		}
		r.admin.CreateTopic(r.input, 1)
		first := id()
		if first == "" || id() != first {
			r.Fatalf("the ID was %q, then %q", first, id())
		}
		r.admin.DeleteTopic(r.input)
		_, err := r.cluster.Fetch(r.ctx, r.input, 0, 0)
		r.fails(err, pipeline.ErrNoTopic)
		r.admin.CreateTopic(r.input, 1)
		if id() == first {
			r.Error("the new topic has the old one's ID")
		}
	})
}

func TestMissingTopicIsReportedAndNeverMade(t *testing.T) {
	inBothModes(t, func(r *rig) {
		_, err := r.cluster.Topic(r.ctx, r.input)
		r.fails(err, pipeline.ErrNoTopic, r.input)
		_, _, err = r.cluster.Bounds(r.ctx, r.input, 0)
		r.fails(err, pipeline.ErrNoTopic, r.input)
		_, err = r.cluster.Fetch(r.ctx, r.input, 0, 0)
		r.fails(err, pipeline.ErrNoTopic, r.input)
		r.fails(r.cluster.Produce(r.ctx, texts(r.input, "a")), pipeline.ErrNoTopic, r.input)
		err = r.cluster.Join(r.ctx, r.group, r.input, func(context.Context, pipeline.Assignment) error { return context.Canceled })
		r.fails(err, pipeline.ErrNoTopic, r.input)
		if r.admin.Exists(r.input) {
			r.Fatal("the topic was made")
		}

		r.admin.CreateTopic(r.input, 1)
		_, err = r.cluster.Fetch(r.ctx, r.input, 1, 0)
		r.fails(err, pipeline.ErrNoTopic, "partition 1")
		r.admin.AddPartitions(r.input, 2)
		r.must(r.cluster.Produce(r.ctx, []pipeline.Message{{Topic: r.input, Partition: 1}}))
	})
}
