package conformance

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
)

func (r *rig) share(want []int, turns ...turn) {
	r.Helper()
	var all []int
	for _, t := range turns {
		if len(t.Partitions()) == 0 {
			r.Error("a member has no partition")
		}
		all = append(all, t.Partitions()...)
	}
	if slices.Sort(all); !slices.Equal(all, want) {
		r.Fatalf("the members have the partitions %v, want %v", all, want)
	}
}

// patient returns a client that a loaded machine will not get expelled.
func (r *rig) patient() pipeline.Cluster {
	settings := r.settings
	settings.SessionTimeout = 10 * time.Minute
	return r.connect(settings)
}

func TestMembersShareThePartitions(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.admin.CreateTopic(r.input, 3)
		first := r.join(r.cluster)
		alone := first.next()
		r.share([]int{0, 1, 2}, alone)

		second := r.join(r.patient())
		r.awaitEnd(alone)
		alone.finish <- nil
		one, other := first.next(), second.next()
		r.share([]int{0, 1, 2}, one, other)
		_, _, err := one.Claim(r.ctx, other.Partitions()[0])
		r.fails(err, pipeline.ErrFenced)

		// It leaves, so the first need not wait out its long session.
		second.leave()
		r.must(<-second.left)
		r.awaitEnd(one)
		one.finish <- nil
		r.share([]int{0, 1, 2}, first.next())
	})
}

func TestNewPartitionsStartAGeneration(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.admin.CreateTopic(r.input, 1)
		m := r.join(r.cluster)
		before := m.next()
		r.admin.AddPartitions(r.input, 2)
		r.awaitEnd(before)
		before.finish <- nil
		r.share([]int{0, 1}, m.next())
	})
}

func TestJoinRejoinsUntilWorkFails(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.admin.CreateTopic(r.input, 1)
		m, failure := r.join(r.cluster), errors.New("failure")
		m.next().finish <- nil
		m.next().finish <- failure
		r.fails(<-m.left, failure)
	})
}

func TestPublishMovesTheOffset(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.createTopics()
		turn := r.join(r.cluster).next()
		publisher := r.claim(turn, -1)
		r.must(publisher.Publish(r.ctx, texts(r.output, "a", "b"), 2))
		kafkatest.Eventually(r, "the commit", func() bool { return r.admin.Committed(r.group, r.input, 0) == 2 })
		r.must(publisher.Publish(r.ctx, nil, 3))
		r.must(publisher.Publish(r.ctx, texts(r.output, "c"), 4))
		r.must(publisher.Publish(r.ctx, nil, 7))
		r.must(publisher.Close(r.ctx))
		r.claim(turn, 7)
		r.delivered(r.output, "a", "b", "c")
	})
}

func TestPublisherOutlivesAMessageThatIsTooLarge(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.createTopics("max.message.bytes", "2000")
		rejected := kafkatest.Name("rejected")
		r.admin.CreateTopic(rejected, 1)
		turn := r.join(r.cluster).next()
		publisher := r.claim(turn, -1)
		r.must(publisher.Publish(r.ctx, texts(r.output, "a"), 1))
		err := publisher.Publish(r.ctx, append(texts(rejected, "beside it"), texts(r.output, noise(3000))...), 9)
		r.fails(err, pipeline.ErrTooLarge, r.output)
		r.must(publisher.Publish(r.ctx, append(texts(rejected, "again"), texts(r.output, "b")...), 2))
		r.fails(publisher.Publish(r.ctx, texts(r.output, noise(3000)), 9), pipeline.ErrTooLarge)
		r.must(publisher.Close(r.ctx))
		r.claim(turn, 2)
		r.delivered(r.output, "a", "b")
		if r.mode == config.ExactlyOnce {
			r.delivered(rejected, "again")
		}
	})
}

func TestPublishToAMissingTopic(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.admin.CreateTopic(r.input, 1)
		turn := r.join(r.cluster).next()
		publisher := r.claim(turn, -1)
		r.fails(publisher.Publish(r.ctx, texts(r.output, "a"), 1), pipeline.ErrNoTopic, r.output)
		r.must(publisher.Close(r.ctx))
		r.admin.CreateTopic(r.output, 1)
		publisher = r.claim(turn, -1)
		r.fails(publisher.Publish(r.ctx, []pipeline.Message{{Topic: r.output, Partition: 1}}, 1), pipeline.ErrNoTopic, r.output)
	})
}

func TestPublishToANewPartition(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.createTopics()
		turn := r.join(r.cluster).next()
		publisher := r.claim(turn, -1)
		r.must(publisher.Publish(r.ctx, texts(r.output, "a"), 1))
		r.admin.AddPartitions(r.output, 2)
		messages := []pipeline.Message{{Topic: r.output, Partition: 1, Value: []byte("b")}}
		if err := publisher.Publish(r.ctx, messages, 2); err != nil {
			r.passing(err)
			r.must(publisher.Close(r.ctx))
			r.must(r.claim(turn, 1).Publish(r.ctx, messages, 2))
		}
		r.delivered(r.output, "a", "b")
	})
}

func TestWorkInHandOutlastsASessionInARebalance(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.createTopics()
		first := r.join(r.cluster)
		before := first.next()
		publisher := r.claim(before, -1)
		second := r.join(r.patient())
		r.awaitEnd(before)
		select {
		case <-second.turns:
			r.Fatal("the group went on without a member that was still at work")
		case <-time.After(r.settings.SessionTimeout + 500*time.Millisecond):
		}
		r.must(publisher.Publish(r.ctx, texts(r.output, "a"), 1))
		r.must(publisher.Close(r.ctx))
		first.leave()
		r.claim(second.next(), 1)
	})
}
