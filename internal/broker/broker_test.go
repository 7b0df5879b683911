package broker_test

import (
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"github.com/klproj/klproj/internal/broker"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
)

func TestMain(m *testing.M) { kafkatest.Main(m) }

func start(t *testing.T, o broker.Options) (*broker.Broker, *kafkatest.Admin) {
	t.Helper()
	b, err := broker.Start(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	return b, kafkatest.NewAdmin(t, b.Addr())
}

func TestRetentionGoesBySizeAndSparesCompactedTopics(t *testing.T) {
	_, admin := start(t, broker.Options{RetainBytes: 3000})
	admin.CreateTopic("state", 1, "cleanup.policy", "compact")
	admin.CreateTopic("rows", 1, "retention.ms", "604800000")
	for _, topic := range []string{"state", "rows"} {
		for key := range byte(5) {
			admin.Produce(pipeline.Message{Topic: topic, Time: time.Unix(1, 0), Key: []byte{key}, Value: make([]byte, 1000)})
		}
	}
	kafkatest.Eventually(t, "retention", func() bool {
		starts, err := admin.Raw().ListStartOffsets(t.Context(), "rows")
		return err == nil && starts["rows"][0].Offset >= 3
	})
	if rows, state := len(admin.Read("rows")), len(admin.Read("state")); rows != 2 || state != 5 {
		t.Errorf("%d rows and %d pieces of state are left, want 2 and 5", rows, state)
	}
}

func TestWhatIsNotKafkaIsHungUpOn(t *testing.T) {
	b, admin := start(t, broker.Options{})
	for _, request := range []string{"GET / HTTP/1.1\r\n\r\n", "\x00\x00\x00\x08\x7f\x00......", "\x00\x00\x00\x00\x00\x00"} {
		conn, err := net.Dial("tcp", b.Addr())
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.SetDeadline(time.Now().Add(kafkatest.Patience))
		_, _ = conn.Write([]byte(request))
		if reply, err := io.ReadAll(conn); len(reply) > 0 || err != nil {
			t.Errorf("%q got the reply %q and the error %v", request, reply, err)
		}
		_ = conn.Close()
	}
	admin.CreateTopic("still-there", 1)
}

func TestAdvertisedAddress(t *testing.T) {
	first, _ := start(t, broker.Options{})
	_, admin := start(t, broker.Options{Advertise: first.Addr()})
	metadata, err := admin.Raw().BrokerMetadata(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if b := metadata.Brokers[0]; fmt.Sprint(b.Host, ":", b.Port) != first.Addr() {
		t.Errorf("the broker advertises %v, want %s", b, first.Addr())
	}
	if _, err := broker.Start(broker.Options{Listen: first.Addr()}); err == nil {
		t.Error("two brokers listen on one port")
	}
}
