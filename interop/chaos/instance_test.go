//go:build interop && unix

package chaos

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/klproj/klproj/internal/kafkatest"
)

// instance is one `klproj run`, and each process that replaces it, behind a proxy of its own.
type instance struct {
	*trial
	binary  string
	proxy   *kafkatest.Proxy
	log     *os.File
	logFrom int // where the lines of the current process begin
	process *exec.Cmd
	exited  chan struct{}
}

func newInstance(r *trial, binary string) *instance {
	log, err := os.Create(filepath.Join(r.TempDir(), "log"))
	must(r.T, err)
	in := &instance{trial: r, binary: binary, proxy: kafkatest.NewProxy(r, r.kafka.Brokers()), log: log}
	in.start()
	r.Cleanup(func() {
		if text := in.logged(); r.Failed() {
			// SIGQUIT has Go print its goroutines.
			_ = errors.Join(in.process.Process.Signal(syscall.SIGCONT), in.process.Process.Signal(syscall.SIGQUIT))
			<-in.exited
			r.Logf("an instance's log ends:\n%s", in.logged()[max(len(text)-8000, 0):])
		}
		in.kill()
		_ = log.Close()
	})
	return in
}

func (in *instance) start() {
	s := in.settings
	process := exec.Command(in.binary, "run", "--brokers", strings.Join(in.proxy.Brokers(), ","),
		"--name", s.Name, "--input", s.Input, "--output", s.Output, "--delivery", s.Delivery,
		"--dims", fmt.Sprint(s.Dims), "--half-life", "0", "--listen", "off", "--session-timeout", sessionTimeout.String(),
		// Frequent checkpoints and model versions give the faults more to interrupt.
		"--checkpoint-every", "300ms", "--refit-every", "500ms", "--min-gain", "0")
	process.Stderr, in.logFrom = in.log, len(in.logged())
	kafkatest.EndWithTests(process)
	must(in.T, process.Start())
	exited := make(chan struct{})
	go func() {
		_ = process.Wait()
		close(exited)
	}()
	in.process, in.exited = process, exited
}

func (in *instance) logged() string {
	text, err := os.ReadFile(in.log.Name())
	must(in.T, err)
	return string(text)
}

// starting is true until the current process has joined the group, in the place of the last one.
func (in *instance) starting() bool {
	return !strings.Contains(in.logged()[in.logFrom:], "joined the group")
}

func (in *instance) signal(signal syscall.Signal) { must(in.T, in.process.Process.Signal(signal)) }

func (in *instance) kill() {
	_ = in.process.Process.Kill()
	<-in.exited
}

func (in *instance) mustBeRunning() {
	select {
	case <-in.exited:
		in.Fatalf("an instance ended by itself: %v", in.process.ProcessState)
	default:
	}
}

// stop asks for a clean stop, and checks that it is one.
func (in *instance) stop() {
	in.signal(syscall.SIGTERM)
	select {
	case <-in.exited:
		if !in.process.ProcessState.Success() {
			in.Errorf("an instance stopped with %v", in.process.ProcessState)
		}
	case <-time.After(kafkatest.Patience):
		in.Fatal("an instance did not stop")
	}
}
