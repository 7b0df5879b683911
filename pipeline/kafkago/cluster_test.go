package kafkago

import (
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/broker"
	"github.com/klproj/klproj/pipeline"
)

func connect(t *testing.T, brokers ...string) pipeline.Cluster {
	t.Helper()
	cluster, err := New(config.Kafka{Brokers: brokers})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cluster.Close() })
	return cluster
}

func TestServerOfAnotherKindIsNamedAndPassedOver(t *testing.T) {
	web := httptest.NewUnstartedServer(http.NotFoundHandler())
	web.Config.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateNew {
			_, _ = conn.Write([]byte("HTTP/1.1 400 Bad Request\r\n\r\n"))
		}
	}
	web.Start()
	t.Cleanup(web.Close)
	addr := web.Listener.Addr().String()
	if _, err := connect(t, addr).Topic(t.Context(), "a"); err == nil || !strings.Contains(err.Error(), addr+": the answer is not Kafka's") {
		t.Errorf("got the error %v", err)
	}

	b, err := broker.Start(broker.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	if err := connect(t, addr, b.Addr()).CreateTopic(t.Context(), pipeline.Topic{Name: "a"}); err != nil {
		t.Error(err)
	}
}

func TestThrottledFetchDoesNotPassForAnEmptyLog(t *testing.T) {
	b, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, "a"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	cluster := connect(t, b.ListenAddrs()...)
	if err := cluster.Produce(t.Context(), []pipeline.Message{{Topic: "a", Value: []byte("x")}}); err != nil {
		t.Fatal(err)
	}
	b.ControlKey(kmsg.Fetch.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		return &kmsg.FetchResponse{Version: request.GetVersion(), ThrottleMillis: 1}, nil, true
	})
	if fetched, err := cluster.Fetch(t.Context(), "a", 0, 0); err != nil || len(fetched.Messages) != 1 {
		t.Errorf("got %d messages and the error %v", len(fetched.Messages), err)
	}
}

func TestOneHangUpIsNotTakenForAMissingLogin(t *testing.T) {
	for _, secured := range []bool{false, true} {
		options := []kfake.Opt{kfake.NumBrokers(1), kfake.SeedTopics(1, "a")}
		if secured {
			options = append(options, kfake.EnableSASL(), kfake.Superuser("PLAIN", "user", "password"))
		}
		b, err := kfake.NewCluster(options...)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(b.Close)
		b.ControlKey(kmsg.Metadata.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
			return nil, net.ErrClosed, true
		})
		if _, err := connect(t, b.ListenAddrs()...).Topic(t.Context(), "a"); errors.Is(err, pipeline.ErrRefused) != secured {
			t.Errorf("with SASL %v at the broker, got the error %v", secured, err)
		}
	}
}

func TestPasswordThatSCRAMRefusesIsNotPrinted(t *testing.T) {
	_, err := New(config.Kafka{Brokers: []string{"127.0.0.1:0"}, SASL: "scram-sha-256", SASLUser: "user", SASLPassword: "s3cret\a"})
	if err == nil || strings.Contains(err.Error(), "s3cret") {
		t.Errorf("got the error %v", err)
	}
}
