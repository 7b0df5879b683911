//go:build interop

package kafka

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
)

// loginLifetime is how long a login lasts on the port for SASL without TLS.
const loginLifetime = 4 * time.Second

// copyMessages uses every part of a client: it publishes to a new topic until the time is up, at
// least once, and reads the first message back.
func copyMessages(ctx context.Context, cluster pipeline.Cluster, duration time.Duration) error {
	topic := kafkatest.Name("topic")
	if err := cluster.CreateTopic(ctx, pipeline.Topic{Name: topic}); err != nil {
		return err
	}
	ctx, leave := context.WithCancel(ctx)
	defer leave()
	return cluster.Join(ctx, topic, topic, func(_ context.Context, a pipeline.Assignment) (err error) {
		defer leave()
		publisher, _, err := a.Claim(ctx, 0)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, publisher.Close(ctx)) }()
		for started, next := time.Now(), int64(1); next == 1 || time.Since(started) < duration; next++ {
			if err := publisher.Publish(ctx, []pipeline.Message{{Topic: topic, Value: []byte("a")}}, next); err != nil {
				return err
			}
			time.Sleep(duration / 50)
		}
		for deadline := time.Now().Add(kafkatest.Patience); time.Now().Before(deadline); {
			if fetched, err := cluster.Fetch(ctx, topic, 0, 0); err != nil || len(fetched.Messages) > 0 {
				return err
			}
		}
		return errors.New("the message did not come back")
	})
}

func TestEveryKindOfSecurityWorks(t *testing.T) {
	addUser(t, superUser)
	s := &secured
	short := config.Kafka{Brokers: []string{s.sasl}, SASL: "scram-sha-256", SASLUser: superUser, SASLPassword: password}
	for name, settings := range map[string]config.Kafka{
		"TLS":               {Brokers: []string{s.tls}, TLSCA: s.authority.file},
		"TLS by name":       {Brokers: []string{s.tls}, TLSCA: s.authority.file, TLSServerName: "broker.test"},
		"mutual TLS":        {Brokers: []string{s.mutual}, TLSCA: s.authority.file, TLSCert: s.client.file, TLSKey: s.client.file},
		"PLAIN":             login("plain", superUser),
		"SCRAM-SHA-256":     login("scram-sha-256", superUser),
		"SCRAM-SHA-512":     login("scram-sha-512", superUser),
		"SCRAM without TLS": short,
	} {
		for mode := range clients {
			t.Run(name+"/"+mode, func(t *testing.T) { must(t, copyMessages(t.Context(), connect(t, mode, settings), 0)) })
		}
	}
	for mode := range clients {
		t.Run("a login that expires/"+mode, func(t *testing.T) {
			t.Parallel()
			must(t, copyMessages(t.Context(), connect(t, mode, short), loginLifetime+time.Second))
		})
	}
}

func TestEveryMismatchIsRefusedByName(t *testing.T) {
	addUser(t, superUser)
	s := &secured
	at := func(addr string, settings config.Kafka) config.Kafka {
		settings.Brokers = []string{addr}
		return settings
	}
	wrongPassword := func(mechanism string) config.Kafka {
		settings := login(mechanism, superUser)
		settings.SASLPassword += "x"
		return settings
	}
	trusting := config.Kafka{TLSCA: s.authority.file}
	for name, c := range map[string]struct {
		settings config.Kafka
		says     string
	}{
		"wrong PLAIN password":  {wrongPassword("plain"), `user name "root" with this password`},
		"wrong SCRAM password":  {wrongPassword("scram-sha-512"), `user name "root" with this password`},
		"unknown user":          {login("scram-sha-256", "nobody"), `user name "nobody"`},
		"mechanism not offered": {at(s.sasl, config.Kafka{SASL: "plain", SASLUser: superUser, SASLPassword: password}), "only SCRAM-SHA-256"},
		"SASL at the client":    {at(s.tls, login("plain", superUser)), "SASL is set, but the broker does not use it"},
		"SASL at the broker":    {at(s.sasl, config.Kafka{}), "expects a SASL login (SCRAM-SHA-256)"},
		"SASL behind TLS":       {at(s.saslTLS, trusting), "expects a SASL login"},
		"TLS at the client":     {at(s.plain, trusting), "TLS is on, but the broker does not use it"},
		"TLS at the broker":     {at(s.tls, config.Kafka{}), "expects TLS"},
		"other authority":       {at(s.tls, config.Kafka{TLSCA: s.otherAuthority.file}), "certificate is not trusted"},
		"system authorities":    {at(s.tls, config.Kafka{TLS: true}), "certificate is not trusted"},
		"other host name":       {at(s.tls, config.Kafka{TLSCA: s.authority.file, TLSServerName: "other.test"}), "not other.test"},
		"no client certificate": {at(s.mutual, trusting), "client certificate"},
		"untrusted client": {
			at(s.mutual, config.Kafka{TLSCA: s.authority.file, TLSCert: s.stranger.file, TLSKey: s.stranger.file}), "client certificate",
		},
	} {
		for mode := range clients {
			t.Run(name+"/"+mode, func(t *testing.T) {
				_, err := connect(t, mode, c.settings).Topic(t.Context(), "topic")
				refused(t, err, c.says, c.settings.Brokers[0])
			})
		}
	}
}
