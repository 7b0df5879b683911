// Package kafkatest lets one test suite run on two brokers: the embedded one by default, and real
// Apache Kafka under the build tag interop. A test binary shares one broker, so each test uses
// names of its own, from [Name].
package kafkatest

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/klproj/klproj/config"
)

// Patience is how long a test waits for something that should happen, on a loaded machine.
const Patience = 90 * time.Second

// server is a running broker of either kind.
type server struct {
	brokers []string
	compact func() // nil if the broker does that in its own time
	stop    func()
}

var (
	stopShared = func() {}
	shared     = sync.OnceValues(func() (server, error) {
		s, err := start()
		if err == nil {
			stopShared = s.stop
		}
		return s, err
	})
	names atomic.Int64
)

// Main is the body of a TestMain. It runs the tests, stops the shared broker, and fails if any
// goroutine is left.
func Main(m *testing.M, leaks ...goleak.Option) {
	code := m.Run()
	stopShared()
	if err := goleak.Find(leaks...); err != nil && code == 0 {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

// Brokers returns the shared broker's address, and starts it if need be.
func Brokers(t testing.TB) []string {
	t.Helper()
	s, err := shared()
	if err != nil {
		t.Fatal(err)
	}
	return s.brokers
}

// Settings connects to the shared broker, with a session timeout short enough for quick rebalances.
func Settings(t testing.TB) config.Kafka {
	t.Helper()
	settings := config.Default().Kafka
	settings.Brokers, settings.SessionTimeout = Brokers(t), 3*time.Second
	return settings
}

// Name returns a topic or group name that no other test has.
func Name(stem string) string { return fmt.Sprintf("%s%d", stem, names.Add(1)) }

// Eventually waits until done returns true, and fails the test if that takes over [Patience].
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
