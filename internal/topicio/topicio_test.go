package topicio

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/csvfile"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
)

func TestMain(m *testing.M) { kafkatest.Main(m) }

// page is a buffer that one goroutine may read while another writes.
type page struct {
	sync.Mutex
	text strings.Builder
}

func (p *page) Write(text []byte) (int, error) {
	p.Lock()
	defer p.Unlock()
	return p.text.Write(text)
}

func (p *page) String() string {
	p.Lock()
	defer p.Unlock()
	return p.text.String()
}

func (p *page) await(t *testing.T, text string) {
	t.Helper()
	kafkatest.Eventually(t, text, func() bool { return strings.Contains(p.String(), text) })
}

func newTopic(t *testing.T, brokers ...string) (Topic, *page) {
	settings := kafkatest.Settings(t)
	if brokers != nil {
		settings.Brokers = brokers
	}
	cluster, err := kafkago.New(settings)
	arrowtest.Must(t, err)
	t.Cleanup(func() { cluster.Close() })
	log := new(page)
	return Topic{cluster, kafkatest.Name("rows"), kafkatest.Patience, slog.New(slog.NewTextHandler(log, nil))}, log
}

// numberedRows gives sorted lines of CSV, and a source of them.
func numberedRows(t *testing.T, rows, padding int) ([]string, Source) {
	lines := []string{"id,x,label"}
	for i := range rows {
		lines = append(lines, fmt.Sprintf("r%05d,%d.5,%s", i, i, strings.Repeat("a", padding)))
	}
	source, err := table.OpenReader(t.Context(), "rows", bytes.NewReader([]byte(strings.Join(lines, "\n"))), table.Options{})
	arrowtest.Must(t, err)
	t.Cleanup(func() { source.Close() })
	return lines, source
}

func printer(t *testing.T, topic Topic, out *page) *Printer {
	decoder, err := arrowipc.NewDecoder(arrowipc.Limits{}, nil)
	arrowtest.Must(t, err)
	return &Printer{Out: csvfile.NewWriter(out, csvfile.Style{}), Decoder: decoder, Log: topic.Log}
}

func printed(t *testing.T, topic Topic, headers bool) []string {
	out := new(page)
	p := printer(t, topic, out)
	p.Headers = headers
	arrowtest.Must(t, topic.Tail(t.Context(), TailOptions{FromStart: true, UntilEnd: true}, p.Print))
	return strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")
}

func TestSendSpreadsBatchesOverThePartitions(t *testing.T) {
	topic, _ := newTopic(t)
	admin := kafkatest.NewAdmin(t)
	admin.CreateTopic(topic.Name, 3)
	lines, source := numberedRows(t, 2500, 1)
	sent, err := topic.Send(t.Context(), source, SendOptions{BatchRows: 300})
	if err != nil || sent != (Sent{Rows: 2500, Messages: 9}) {
		t.Fatalf("sent %+v, %v", sent, err)
	}
	var sizes []int64
	for _, message := range admin.Read(topic.Name) {
		_, records := arrowtest.Read(t, message.Value)
		sizes = append(sizes, int64(message.Partition)*1000+records[0].NumRows())
	}
	if want := []int64{300, 300, 300, 1300, 1300, 1300, 2300, 2300, 2100}; !slices.Equal(sizes, want) {
		t.Errorf("partitions and rows are %v, want %v", sizes, want)
	}
	if got := printed(t, topic, false); !slices.Equal(slices.Sorted(slices.Values(got)), lines) {
		t.Errorf("tail printed %d other lines", len(got))
	}
}

// secretive is a cluster on which the user may not read a topic's settings.
type secretive struct{ pipeline.Cluster }

func (s secretive) Topic(ctx context.Context, name string) (pipeline.Topic, error) {
	topic, err := s.Cluster.Topic(ctx, name)
	topic.Settings = nil
	return topic, err
}

func TestSendCutsBatchesToFitTheLimit(t *testing.T) {
	for _, hidden := range []bool{false, true} {
		topic, _ := newTopic(t)
		if kafkatest.NewAdmin(t).CreateTopic(topic.Name, 1, "max.message.bytes", "10000"); hidden {
			topic.Cluster = secretive{topic.Cluster}
		}
		lines, source := numberedRows(t, 1100, 100)
		sent, err := topic.Send(t.Context(), source, SendOptions{BatchRows: 1024})
		if got := printed(t, topic, false); err != nil || sent.Rows != 1100 || !slices.Equal(got, lines) {
			t.Errorf("limit hidden %v: sent %+v, %v, and %d lines came back", hidden, sent, err, len(got))
		}
		_, source = numberedRows(t, 2, 11000)
		_, err = topic.Send(t.Context(), source, SendOptions{BatchRows: 1024})
		arrowtest.Refused(t, err, "one row", "max.message.bytes")
	}
}

func TestSendLeavesBehindTheUnusedPartOfADictionary(t *testing.T) {
	words := make([]string, 1000)
	for i := range words {
		words[i] = fmt.Sprintf(`"%050d"`, i)
	}
	kind := &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: arrow.BinaryTypes.String}
	file := arrowtest.Stream(t, arrowtest.Record(arrowtest.JSON(t, "word", kind, "["+strings.Join(words, ",")+"]")))
	source, err := table.OpenReader(t.Context(), "words", bytes.NewReader(file), table.Options{})
	arrowtest.Must(t, err)
	topic, _ := newTopic(t)
	kafkatest.NewAdmin(t).CreateTopic(topic.Name, 1, "max.message.bytes", "20000")
	_, err = topic.Send(t.Context(), source, SendOptions{BatchRows: 1024})
	if got := printed(t, topic, false); err != nil || `"`+strings.Join(got[1:], `","`)+`"` != strings.Join(words, ",") {
		t.Errorf("%d lines came back, and %v", len(got), err)
	}
}

func TestShuffleKeepsEveryRowInBoundedParts(t *testing.T) {
	for window, wantWarning := range map[int64]bool{1 << 30: false, 1: true} {
		topic, log := newTopic(t)
		lines, source := numberedRows(t, 2100, 1)
		_, err := topic.Send(t.Context(), Shuffle(source, window, arrowipc.Limits{}, topic.Log), SendOptions{BatchRows: 5000})
		got := printed(t, topic, false)
		if err != nil || slices.IsSorted(got) || !slices.Equal(slices.Sorted(slices.Values(got)), lines) {
			t.Errorf("window %d: %d lines, in order or not those sent, and %v", window, len(got), err)
		}
		if mixed := slices.Max(got[:100]) > "r01024"; mixed == wantWarning || strings.Contains(log.String(), "part by part") != wantWarning {
			t.Errorf("window %d: mixed across parts %v, and the log is %s", window, mixed, log)
		}
	}
}

func TestSendIsNoFasterThanItsRate(t *testing.T) {
	topic, _ := newTopic(t)
	_, source := numberedRows(t, 30, 1)
	_, err := topic.Send(t.Context(), source, SendOptions{BatchRows: 10, Rate: 100})
	arrowtest.Must(t, err)
	finished := time.Now()
	messages := kafkatest.NewAdmin(t).Read(topic.Name)
	first := slices.MinFunc(messages, func(a, b pipeline.Message) int { return a.Time.Compare(b.Time) })
	if took := finished.Sub(first.Time); took < 50*time.Millisecond || len(messages) != 3 {
		t.Errorf("%d messages took %v", len(messages), took)
	}
}

func TestSendOutlastsAShortOutageButNotALongOne(t *testing.T) {
	proxy := kafkatest.NewProxy(t, kafkatest.Brokers(t))
	topic, log := newTopic(t, proxy.Brokers()...)
	lines, source := numberedRows(t, 10, 1)
	proxy.Cut()
	hasty := topic
	hasty.Patience = 100 * time.Millisecond
	_, err := hasty.Send(t.Context(), source, SendOptions{BatchRows: 10})
	arrowtest.Refused(t, err, "gave up on topic")

	done := make(chan error)
	go func() {
		_, err := topic.Send(t.Context(), source, SendOptions{BatchRows: 10})
		done <- err
	}()
	log.await(t, "waiting for Kafka")
	proxy.Restore()
	if err := <-done; err != nil || !slices.Equal(printed(t, topic, false), lines) {
		t.Errorf("other rows came back, or %v", err)
	}
}

func oneRow(t *testing.T, topic Topic, column, value string, headers ...pipeline.Header) pipeline.Message {
	record := arrowtest.Record(arrowtest.JSON(t, column, arrow.BinaryTypes.String, `["`+value+`"]`))
	return pipeline.Message{Topic: topic.Name, Value: arrowtest.Stream(t, record), Headers: headers}
}

func TestTailPrintsCommittedRowsHeadersAndRejects(t *testing.T) {
	topic, log := newTopic(t)
	admin := kafkatest.NewAdmin(t)
	admin.CreateTopic(topic.Name, 1)
	offset := pipeline.Header{Key: pipeline.HeaderSourceOffset, Value: []byte("41")}
	admin.Produce(
		oneRow(t, topic, "a", "first", offset, pipeline.Header{Key: pipeline.HeaderModelVersion, Value: []byte("7")}),
		pipeline.Message{Topic: topic.Name, Key: []byte("a tombstone")},
		pipeline.Message{Topic: topic.Name, Value: []byte("not Arrow")},
		oneRow(t, topic, "b", "second"),
		pipeline.Message{Topic: topic.Name, Key: []byte{0xFF}, Value: []byte("=1\n2"), Headers: []pipeline.Header{offset, {Key: pipeline.HeaderError, Value: []byte("is text")}}},
	)
	admin.Transactor().Produce(oneRow(t, topic, "a", "aborted")).Abort()

	const source = "klproj.source.topic,klproj.source.partition,klproj.source.offset"
	want := []string{
		"a,klproj.model.version," + source, "first,7,,,41",
		"b,klproj.model.version," + source, "second,,,,",
		source + ",klproj.error,key,bytes,value", `,,41,is text,\xff,4,'=1\n2`,
	}
	if got := printed(t, topic, true); !slices.Equal(got, want) || !strings.Contains(log.String(), `"skipped a message" partition=0 offset=2`) {
		t.Errorf("got\n%s\nand the log\n%s", strings.Join(got, "\n"), log)
	}
}

func TestTailFollowsFromTheEndOrWaitsForItsTopic(t *testing.T) {
	admin := kafkatest.NewAdmin(t)
	for _, exists := range []bool{true, false} {
		topic, log := newTopic(t)
		if exists {
			admin.CreateTopic(topic.Name, 1)
			admin.Produce(oneRow(t, topic, "a", "old"))
		} else if err := topic.Tail(t.Context(), TailOptions{UntilEnd: true}, nil); !errors.Is(err, pipeline.ErrNoTopic) {
			t.Errorf("until the end of no topic: %v", err)
		}
		ctx, stop := context.WithCancel(t.Context())
		out, done := new(page), make(chan error)
		p := printer(t, topic, out)
		go func() { done <- topic.Tail(ctx, TailOptions{}, p.Print) }()
		if log.await(t, "waiting for"); !exists {
			admin.CreateTopic(topic.Name, 1)
		}
		admin.Produce(oneRow(t, topic, "a", "new"))
		out.await(t, "new")
		stop()
		if err := <-done; !errors.Is(err, context.Canceled) || out.String() != "a\nnew\n" {
			t.Errorf("printed %q, and %v", out, err)
		}
	}
}

func TestTailSaysHowManyMessagesExpired(t *testing.T) {
	topic, log := newTopic(t)
	admin := kafkatest.NewAdmin(t)
	admin.CreateTopic(topic.Name, 1)
	for _, value := range []string{"lost", "lost", "kept"} {
		admin.Produce(oneRow(t, topic, "a", value))
	}
	admin.DeleteRecords(topic.Name, 0, 2)
	out := new(page)
	err := topic.read(t.Context(), span{end: 3}, printer(t, topic, out).Print)
	if err != nil || out.String() != "a\nkept\n" || !strings.Contains(log.String(), "messages=2") {
		t.Errorf("printed %q, and %v, with the log %s", out, err, log)
	}
}
