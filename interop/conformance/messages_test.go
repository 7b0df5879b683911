package conformance

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
)

// awkward returns messages with every mix of nil and empty, whose times are out of order.
func awkward(topic string) []pipeline.Message {
	now, text := time.UnixMilli(time.Now().UnixMilli()), []byte(strings.Repeat("compressible ", 100))
	messages := []pipeline.Message{
		{Time: now, Key: []byte("key"), Value: text, Headers: []pipeline.Header{{Key: "a", Value: []byte("1")}, {Key: "a", Value: []byte("2")}}},
		{Time: now.Add(-40 * 24 * time.Hour), Key: []byte{}, Headers: []pipeline.Header{{Key: "nil"}, {Key: "", Value: []byte{}}}},
		{Time: now.Add(time.Minute), Value: []byte{}},
		{Time: time.UnixMilli(0), Value: text},
	}
	for i := range messages {
		messages[i].Topic, messages[i].Offset = topic, int64(i)
	}
	return messages
}

func (r *rig) same(got, want []pipeline.Message) {
	r.Helper()
	if !reflect.DeepEqual(got, want) {
		r.Fatalf("got  %#v\nwant %#v", got, want)
	}
}

func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

func TestMessagesAreReadAsWritten(t *testing.T) {
	inBothModes(t, func(r *rig) {
		for _, compression := range kafkatest.Compressions {
			topic := kafkatest.Name(compression)
			r.admin.CreateTopic(topic, 1)
			want := awkward(topic)
			r.admin.ProduceCompressed(compression, want...)
			r.same(r.readAll(topic, 0), want)
			r.same(r.readAll(topic, 2), want[2:])
		}
	})
}

func TestMessagesAreWrittenAsGiven(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.admin.CreateTopic(r.input, 1)
		for _, compression := range kafkatest.Compressions {
			r.settings.Compression = compression
			cluster, produced, published := r.connect(r.settings), kafkatest.Name(compression), kafkatest.Name(compression)
			r.admin.CreateTopic(produced, 1)
			r.admin.CreateTopic(published, 1)

			want := awkward(produced)
			r.must(cluster.Produce(r.ctx, want))
			r.same(r.admin.Read(produced), want)

			r.group, want = kafkatest.Name("group"), awkward(published)
			r.must(r.claim(r.join(cluster).next(), -1).Publish(r.ctx, want, 1))
			r.delivered(published, values(want)...)
			r.same(r.admin.Read(published), want)
		}
	})
}

func TestProduceKeepsOrderWithinEachPartition(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.admin.CreateTopic(r.input, 2)
		r.admin.CreateTopic(r.output, 1)
		messages := texts(r.input, "a", "c", "x", "b", "d", "y")
		messages[1].Partition, messages[4].Partition = 1, 1
		messages[2].Topic, messages[5].Topic = r.output, r.output
		r.must(r.cluster.Produce(r.ctx, messages))
		r.must(r.cluster.Produce(r.ctx, nil))
		r.holds(r.admin.Read(r.input), "a", "b", "c", "d")
		r.holds(r.admin.Read(r.output), "x", "y")
	})
}

func TestBrokerTimestampsWin(t *testing.T) {
	t.Parallel()
	r := newRig(t, config.AtLeastOnce)
	r.admin.CreateTopic(r.input, 1, "message.timestamp.type", "LogAppendTime")
	r.must(r.cluster.Produce(r.ctx, awkward(r.input)))
	r.same(r.readAll(r.input, 0), r.admin.Read(r.input))
}

func TestAbortedMessagesAreNeverFetched(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.admin.CreateTopic(r.input, 1)
		one, other, large := r.admin.Transactor(), r.admin.Transactor(), noise(400<<10)
		one.Produce(texts(r.input, "aborted", large, large, large)...) // more than one fetch
		other.Produce(texts(r.input, "a")...)
		r.admin.Produce(texts(r.input, "b")...)
		one.Produce(texts(r.input, "aborted")...).Abort()
		one.Produce(texts(r.input, "c")...)
		other.Commit()
		other.Produce(texts(r.input, "aborted")...).Abort()
		one.Commit()
		one.Produce(texts(r.input, "aborted")...).Abort()
		other.Produce(texts(r.input, "open")...)
		r.admin.Produce(texts(r.input, "d")...)

		all := r.readAll(r.input, 0)
		r.holds(all, "a", "b", "c")
		for offset := range all[2].Offset + 2 {
			for len(all) > 0 && all[0].Offset < offset {
				all = all[1:]
			}
			r.holds(r.readAll(r.input, offset), values(all)...)
		}
		other.Abort()
		r.holds(r.readAll(r.input, 0), "a", "b", "c", "d")
	})
}

func TestFetchCrossesTheGapsOfCompaction(t *testing.T) {
	t.Parallel()
	r := newRig(t, config.AtLeastOnce)
	r.admin.CreateTopic(r.input, 1, "cleanup.policy", "compact")
	write := func(keys ...string) {
		messages := texts(r.input, keys...)
		for i := range messages {
			messages[i].Key = messages[i].Value
		}
		r.must(r.cluster.Produce(r.ctx, messages))
	}
	write("kept", "a", "b") // this batch loses its end
	write("a", "b")         // and this one all
	write("b", "a")
	kafkatest.Eventually(r, "compaction", func() bool {
		write("last")
		r.admin.Compact(r.input)
		return r.readAll(r.input, 0)[1].Offset == 5
	})
	r.holds(r.readAll(r.input, 0)[:3], "kept", "b", "a")
	r.holds(r.readAll(r.input, 1)[:2], "b", "a")
}

func TestOffsetsOutsideTheLog(t *testing.T) {
	inBothModes(t, func(r *rig) {
		r.admin.CreateTopic(r.input, 1)
		r.admin.Produce(texts(r.input, "a", "b", "c")...)
		r.admin.DeleteRecords(r.input, 0, 2)
		if start, end, err := r.cluster.Bounds(r.ctx, r.input, 0); start != 2 || end != 3 || err != nil {
			r.Fatalf("the bounds are %d and %d, with the error %v", start, end, err)
		}
		for _, offset := range []int64{1, 4} {
			_, err := r.cluster.Fetch(r.ctx, r.input, 0, offset)
			r.fails(err, pipeline.ErrOutOfRange, r.input, "partition 0", fmt.Sprint("offset ", offset), r.settings.Brokers[0])
		}
		r.holds(r.readAll(r.input, 2), "c")
		if idle, err := r.cluster.Fetch(r.ctx, r.input, 0, 3); len(idle.Messages) != 0 || idle.Next != 3 || idle.End != 3 || err != nil {
			r.Errorf("at the end, got %+v and the error %v", idle, err)
		}
	})
}

func TestLargeMessages(t *testing.T) {
	inBothModes(t, func(r *rig) {
		large := noise(3 << 20)
		r.admin.CreateTopic(r.input, 1)
		r.fails(r.cluster.Produce(r.ctx, texts(r.input, large)), pipeline.ErrTooLarge, r.input)

		r.admin.CreateTopic(r.output, 1, "max.message.bytes", "4000000")
		for _, value := range []string{"a", large, "b"} {
			r.must(r.cluster.Produce(r.ctx, texts(r.output, value)))
		}
		r.holds(r.readAll(r.output, 0), "a", large, "b")
	})
}
