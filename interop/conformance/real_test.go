//go:build interop

package conformance

import (
	"testing"
	"time"

	"github.com/klproj/klproj/pipeline"
)

// The embedded broker makes none of the checks that these tests meet.

func TestPublisherOutlivesABadRecord(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.createTopics("cleanup.policy", "compact", "message.timestamp.after.max.ms", "60000")
		publisher := r.claim(r.join(r.cluster).next(), -1)
		messages := texts(r.output, "a")
		r.fails(publisher.Publish(r.ctx, messages, 9), pipeline.ErrBadRecord, r.output)
		messages[0].Key, messages[0].Time = []byte("key"), time.Now().Add(time.Hour)
		r.fails(publisher.Publish(r.ctx, messages, 9), pipeline.ErrBadRecord, "TIMESTAMP")
		messages[0].Time = time.Now()
		r.must(publisher.Publish(r.ctx, messages, 1))
		r.delivered(r.output, "a")
	})
}

func TestSessionTimeoutOutsideTheBrokersLimits(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.createTopics()
		r.settings.SessionTimeout = 24 * time.Hour
		r.fails(<-r.join(r.connect(r.settings)).left, pipeline.ErrRefused, "group.max.session.timeout.ms")
	})
}
