package conformance

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
)

// The stale member publishes before its successor claims, when only the generation can fence it,
// and after.
func TestStaleMemberNeverMovesTheOffset(t *testing.T) {
	for name, claimFirst := range map[string]bool{"before the claim": false, "after the claim": true} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(r *rig) {
				r.createTopics()
				cluster, proxy := r.proxied()
				old := r.join(cluster).next()
				stale := r.claim(old, -1)
				r.must(stale.Publish(r.ctx, texts(r.output, "a"), 1))
				kafkatest.Eventually(r, "the commit", func() bool { return r.admin.Committed(r.group, r.input, 0) == 1 })

				proxy.Stall()
				late := make(chan error)
				go func() { late <- errors.Join(stale.Publish(r.ctx, texts(r.output, "stale"), 100), stale.Close(r.ctx)) }()
				current := r.join(r.patient()).next()
				var publisher pipeline.Publisher
				if claimFirst {
					publisher = r.claim(current, 1)
				}
				proxy.Restore()
				r.fails(<-late, pipeline.ErrFenced)
				if !claimFirst {
					publisher = r.claim(current, 1)
				}
				r.awaitEnd(old)
				_, _, err := old.Claim(r.ctx, 0)
				r.fails(err, pipeline.ErrFenced)

				r.must(publisher.Publish(r.ctx, texts(r.output, "b"), 2))
				r.must(publisher.Close(r.ctx))
				r.claim(current, 2)
				if r.mode == config.ExactlyOnce {
					r.delivered(r.output, "a", "b")
				}
			})
		})
	}
}

func TestClaimFencesTheFormerPublisher(t *testing.T) {
	t.Parallel()
	r := newRig(t, config.ExactlyOnce)
	r.createTopics()
	turn := r.join(r.cluster).next()
	former := r.claim(turn, -1)
	current := r.claim(turn, -1)
	r.fails(former.Publish(r.ctx, texts(r.output, "stale"), 100), pipeline.ErrFenced)
	r.must(current.Publish(r.ctx, texts(r.output, "a"), 1))
	r.delivered(r.output, "a")
}

func TestOutageIsAPassingFault(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.createTopics()
		cluster, proxy := r.proxied()
		r.must(cluster.Produce(r.ctx, texts(r.input, "a")))
		proxy.Cut()
		_, err := cluster.Fetch(r.ctx, r.input, 0, 0)
		r.passing(err)
		r.fails(err, err, proxy.Brokers()[0])
		_, err = cluster.Topic(r.ctx, r.input)
		r.passing(err)
		r.passing(cluster.Produce(r.ctx, texts(r.input, "lost")))
		r.passing(<-r.join(cluster).left)

		proxy.Restore()
		r.must(cluster.Produce(r.ctx, texts(r.input, "b")))
		r.holds(r.admin.Read(r.input), "a", "b")
	})
}

func TestMemberResumesAfterAnOutageWithoutWaitingForItself(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.createTopics()
		r.settings.SessionTimeout = 10 * time.Minute
		cluster, proxy := r.proxied()
		members := func() []kadm.DescribedGroupMember {
			groups, err := r.admin.Raw().DescribeGroups(r.ctx, r.group)
			r.must(err)
			return groups[r.group].Members
		}
		m := r.join(cluster)
		turn := m.next()
		before := members()
		proxy.Cut()
		turn.finish <- nil
		r.passing(<-m.left)
		proxy.Restore()
		r.share([]int{0}, r.join(cluster).next())
		if after := members(); len(after) != 1 || after[0].MemberID != before[0].MemberID {
			r.Errorf("the group had %v and now has %v", before, after)
		}
	})
}

// No request can time out within the limit here, so only the cancellation can end a call.
func TestCancellingEndsEveryCall(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.createTopics()
		r.settings.SessionTimeout = time.Minute
		cluster, proxy := r.proxied()
		turn := r.join(cluster).next()
		publisher := r.claim(turn, -1)
		proxy.Stall()
		defer proxy.Restore()
		work := func(context.Context, pipeline.Assignment) error { return nil }
		for name, call := range map[string]func(context.Context) error{
			"Topic":       func(ctx context.Context) error { _, err := cluster.Topic(ctx, r.input); return err },
			"CreateTopic": func(ctx context.Context) error { return cluster.CreateTopic(ctx, pipeline.Topic{Name: r.input}) },
			"Bounds":      func(ctx context.Context) error { _, _, err := cluster.Bounds(ctx, r.input, 0); return err },
			"Fetch":       func(ctx context.Context) error { _, err := cluster.Fetch(ctx, r.input, 0, 0); return err },
			"Produce":     func(ctx context.Context) error { return cluster.Produce(ctx, texts(r.output, "a")) },
			"Claim":       func(ctx context.Context) error { _, _, err := turn.Claim(ctx, 0); return err },
			"Publish":     func(ctx context.Context) error { return publisher.Publish(ctx, texts(r.output, "a"), 1) },
			"Join": func(ctx context.Context) error {
				if err := cluster.Join(ctx, kafkatest.Name("group"), r.input, work); err != nil {
					return err
				}
				return ctx.Err()
			},
		} {
			ctx, cancel := context.WithCancel(r.ctx)
			time.AfterFunc(20*time.Millisecond, cancel)
			started := time.Now()
			if err := call(ctx); !errors.Is(err, context.Canceled) || time.Since(started) > 9*time.Second {
				r.Errorf("%s returned %v after %v", name, err, time.Since(started))
			}
		}
	})
}
