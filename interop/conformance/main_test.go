package conformance

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/franz"
	"github.com/klproj/klproj/pipeline/kafkago"
)

func TestMain(m *testing.M) { kafkatest.Main(m) }

// rig is one test's client, with a topic to read, a topic to write and a group of its own.
type rig struct {
	*testing.T
	ctx                  context.Context
	mode                 string
	settings             config.Kafka
	admin                *kafkatest.Admin
	cluster              pipeline.Cluster
	input, output, group string
}

func newRig(t *testing.T, mode string) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), 2*kafkatest.Patience)
	t.Cleanup(cancel)
	r := &rig{
		T: t, ctx: ctx, mode: mode, settings: kafkatest.Settings(t), admin: kafkatest.NewAdmin(t),
		input: kafkatest.Name("in"), output: kafkatest.Name("out"), group: kafkatest.Name("group"),
	}
	r.cluster = r.connect(r.settings)
	return r
}

func inBothModes(t *testing.T, test func(r *rig)) {
	t.Parallel()
	for _, mode := range []string{config.AtLeastOnce, config.ExactlyOnce} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			test(newRig(t, mode))
		})
	}
}

func (r *rig) connect(settings config.Kafka) pipeline.Cluster {
	r.Helper()
	connect := kafkago.New
	if r.mode == config.ExactlyOnce {
		connect = franz.New
	}
	cluster, err := connect(settings)
	r.must(err)
	r.Cleanup(func() { r.must(cluster.Close()) })
	return cluster
}

// proxied returns another client, whose connections the test can cut or stall.
func (r *rig) proxied() (pipeline.Cluster, *kafkatest.Proxy) {
	proxy, settings := kafkatest.NewProxy(r, r.settings.Brokers), r.settings
	settings.Brokers = proxy.Brokers()
	return r.connect(settings), proxy
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// fails checks that err wraps kind and has each of the words.
func (r *rig) fails(err, kind error, words ...string) {
	r.Helper()
	if !errors.Is(err, kind) {
		r.Fatalf("got the error %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			r.Errorf("the error %q does not say %q", err, word)
		}
	}
}

// passing checks that err is one that the stage would try again.
func (r *rig) passing(err error) {
	r.Helper()
	lasting := []error{
		pipeline.ErrNoTopic, pipeline.ErrOutOfRange, pipeline.ErrTooLarge, pipeline.ErrBadRecord, pipeline.ErrFenced, pipeline.ErrRefused,
	}
	if err == nil || slices.ContainsFunc(lasting, func(kind error) bool { return errors.Is(err, kind) }) {
		r.Fatalf("got the error %v, want a passing fault", err)
	}
}

// readAll fetches partition 0 from an offset to its end.
func (r *rig) readAll(topic string, offset int64) []pipeline.Message {
	r.Helper()
	_, end, err := r.cluster.Bounds(r.ctx, topic, 0)
	r.must(err)
	var messages []pipeline.Message
	for offset < end {
		fetched, err := r.cluster.Fetch(r.ctx, topic, 0, offset)
		r.must(err)
		messages, offset = append(messages, fetched.Messages...), fetched.Next
	}
	return messages
}

func (r *rig) holds(messages []pipeline.Message, want ...string) {
	r.Helper()
	if got := values(messages); !slices.Equal(got, want) {
		r.Fatalf("got the messages %.20q, want %.20q", got, want)
	}
}

// delivered waits for a read-committed consumer to see as many messages as are wanted, and checks them.
func (r *rig) delivered(topic string, want ...string) {
	r.Helper()
	var got []pipeline.Message
	kafkatest.Eventually(r, fmt.Sprint(want), func() bool {
		got = r.admin.Read(topic)
		return len(got) >= len(want)
	})
	r.holds(got, want...)
}

func texts(topic string, values ...string) []pipeline.Message {
	messages := make([]pipeline.Message, len(values))
	for i, value := range values {
		messages[i] = pipeline.Message{Topic: topic, Value: []byte(value)}
	}
	return messages
}

func values(messages []pipeline.Message) []string {
	var values []string
	for _, m := range messages {
		values = append(values, string(m.Value))
	}
	return values
}

// member runs Join in the background and hands each generation to the test.
type member struct {
	*rig
	turns chan turn
	leave context.CancelFunc
	left  chan error
}

// turn is one call of the work function. It returns what the test sends on finish, or nil when the
// member leaves.
type turn struct {
	pipeline.Assignment
	ctx    context.Context
	finish chan<- error
}

func (r *rig) join(cluster pipeline.Cluster) *member {
	ctx, cancel := context.WithCancel(r.ctx)
	m := &member{rig: r, turns: make(chan turn), leave: cancel, left: make(chan error, 1)}
	go func() {
		defer close(m.left)
		m.left <- cluster.Join(ctx, r.group, r.input, func(working context.Context, a pipeline.Assignment) error {
			finish := make(chan error, 1)
			select {
			case m.turns <- turn{a, working, finish}:
			case <-working.Done():
				return nil
			}
			select {
			case err := <-finish:
				return err
			case <-ctx.Done():
				return nil
			}
		})
	}()
	r.Cleanup(func() {
		cancel()
		r.must(<-m.left)
	})
	return m
}

func (m *member) next() turn {
	m.Helper()
	select {
	case t := <-m.turns:
		return t
	case err := <-m.left:
		m.Fatalf("Join returned %v", err)
		return turn{}
	}
}

func (r *rig) awaitEnd(t turn) {
	r.Helper()
	<-t.ctx.Done()
	r.must(r.ctx.Err())
}

// claim takes partition 0 and checks its committed offset.
func (r *rig) claim(t turn, want int64) pipeline.Publisher {
	r.Helper()
	publisher, published, err := t.Claim(r.ctx, 0)
	r.must(err)
	r.Cleanup(func() { _ = publisher.Close(r.ctx) })
	if published != want {
		r.Fatalf("the committed offset is %d, want %d", published, want)
	}
	return publisher
}

func (r *rig) createTopics(outputSettings ...string) {
	r.admin.CreateTopic(r.input, 1)
	r.admin.CreateTopic(r.output, 1, outputSettings...)
}
