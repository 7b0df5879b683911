//go:build interop

package kafka

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"go.uber.org/goleak"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/franz"
	"github.com/klproj/klproj/pipeline/kafkago"
)

const (
	// superUser may do anything, as may a client with no name. Other users start with no rights.
	superUser = "root"
	password  = `s3cret "pass", word=`
)

// secured is one node with ACLs on, and a port for each kind of security.
var secured struct {
	plain, tls, mutual, sasl, saslTLS           string
	authority, otherAuthority, client, stranger *identity
}

var clients = map[string]func(config.Kafka) (pipeline.Cluster, error){
	config.AtLeastOnce: kafkago.New,
	config.ExactlyOnce: franz.New,
}

func TestMain(m *testing.M) {
	if err := runSecured(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func runSecured(m *testing.M) error {
	dir, err := os.MkdirTemp("", "klproj-certificates-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	issue := func(name string, issuer *identity) *identity {
		id, failed := newIdentity(dir, name, issuer)
		err = errors.Join(err, failed)
		return id
	}
	s := &secured
	s.authority, s.otherAuthority = issue("authority", nil), issue("other", nil)
	s.client, s.stranger = issue(superUser, s.authority), issue("stranger", s.otherAuthority)
	server := issue("broker", s.authority)
	if err != nil {
		return err
	}
	ports, err := kafkatest.FreePorts(4)
	if err != nil {
		return err
	}
	for i, addr := range []*string{&s.tls, &s.mutual, &s.sasl, &s.saslTLS} {
		*addr = fmt.Sprint("127.0.0.1:", ports[i])
	}
	kafka, err := kafkatest.StartKafka(1, func(port, controller int) string { return properties(port, controller, server) })
	if err != nil {
		return err
	}
	s.plain = kafka.Brokers()[0]
	code := m.Run()
	kafka.Close()
	if code != 0 {
		return errors.New("the tests failed")
	}
	return goleak.Find()
}

func properties(port, controller int, server *identity) string {
	const scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
	s := &secured
	listeners := fmt.Sprintf("PLAINTEXT://127.0.0.1:%d,TLS://%s,MUTUAL://%s,SASL://%s,SASLTLS://%s", port, s.tls, s.mutual, s.sasl, s.saslTLS)
	return strings.Join([]string{
		fmt.Sprintf("listeners=%s,CONTROLLER://127.0.0.1:%d", listeners, controller),
		"advertised.listeners=" + listeners,
		"listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,TLS:SSL,MUTUAL:SSL,SASL:SASL_PLAINTEXT,SASLTLS:SASL_SSL",
		"num.network.threads=1",
		"ssl.keystore.type=PEM",
		"ssl.keystore.location=" + server.file,
		"ssl.truststore.type=PEM",
		"ssl.truststore.location=" + s.authority.file,
		"listener.name.mutual.ssl.client.auth=required",
		"listener.name.sasl.sasl.enabled.mechanisms=SCRAM-SHA-256",
		"listener.name.sasl.scram-sha-256.sasl.jaas.config=" + scram,
		"listener.name.sasl.scram-sha-256.connections.max.reauth.ms=" + fmt.Sprint(loginLifetime.Milliseconds()),
		"listener.name.sasltls.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
		"listener.name.sasltls.scram-sha-256.sasl.jaas.config=" + scram,
		"listener.name.sasltls.scram-sha-512.sasl.jaas.config=" + scram,
		"listener.name.sasltls.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required " +
			fmt.Sprintf("user_%s='%s';", superUser, password),
		"authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
		fmt.Sprintf("super.users=User:ANONYMOUS;User:%s;User:CN=%[1]s", superUser),
	}, "\n")
}

// login returns the settings of a user on the port for SASL over TLS.
func login(mechanism, user string) config.Kafka {
	return config.Kafka{
		Brokers: []string{secured.saslTLS}, TLSCA: secured.authority.file,
		SASL: mechanism, SASLUser: user, SASLPassword: password,
	}
}

// addUser gives a user the password for both kinds of SCRAM.
func addUser(t *testing.T, user string) {
	t.Helper()
	admin := kafkatest.NewAdmin(t, secured.plain).Raw()
	for name, mechanism := range map[string]kadm.ScramMechanism{"scram-sha-256": kadm.ScramSha256, "scram-sha-512": kadm.ScramSha512} {
		results, err := admin.AlterUserSCRAMs(t.Context(), nil,
			[]kadm.UpsertSCRAM{{User: user, Mechanism: mechanism, Iterations: 4096, Password: password}})
		must(t, errors.Join(err, results.Error()))
		cluster := connect(t, config.AtLeastOnce, login(name, user))
		kafkatest.Eventually(t, "the broker to know "+user, func() bool {
			_, err := cluster.Topic(t.Context(), "none")
			return !strings.Contains(fmt.Sprint(err), "password")
		})
	}
}

func connect(t *testing.T, mode string, settings config.Kafka) pipeline.Cluster {
	t.Helper()
	cluster, err := clients[mode](settings)
	must(t, err)
	t.Cleanup(func() { must(t, cluster.Close()) })
	return cluster
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// refused checks that err is a refusal that has the words and not the password.
func refused(t *testing.T, err error, words ...string) {
	t.Helper()
	if !errors.Is(err, pipeline.ErrRefused) || strings.Contains(err.Error(), "s3cret") {
		t.Fatalf("got the error %v, want a refusal", err)
	}
	t.Log(err)
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("the error %q does not say %q", err, word)
		}
	}
}
