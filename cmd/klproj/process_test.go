package main

import (
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"sync"
	"testing"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/internal/stagetest"
)

const (
	landsatFile = "../../internal/demo/satellite.csv"
	landsatRows = 6435
)

// process is klproj running beside a test.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr stagetest.Buffer
	exit           func() int
}

func startProcess(t *testing.T, variables []string, args ...string) *process {
	t.Helper()
	p := &process{t: t, cmd: exec.CommandContext(t.Context(), "klproj", args...)}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = append(os.Environ(), variables...), &p.stdout, &p.stderr
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	p.exit = sync.OnceValue(func() int {
		if err := p.cmd.Wait(); err != nil && !errors.As(err, new(*exec.ExitError)) {
			return -1
		}
		return p.cmd.ProcessState.ExitCode()
	})
	t.Cleanup(func() {
		if p.exit(); t.Failed() {
			t.Logf("klproj %q said:\n%s", args, &p.stderr)
		}
	})
	return p
}

// succeeds waits for the process to exit with 0, and returns its standard output.
func (p *process) succeeds() string {
	p.t.Helper()
	if code := p.exit(); code != 0 {
		p.t.Fatalf("%q exited with %d", p.cmd.Args, code)
	}
	return p.stdout.String()
}

// says waits for a pattern in the process's output, and returns its last group.
func (p *process) says(pattern string) string {
	p.t.Helper()
	var match []string
	kafkatest.Eventually(p.t, "klproj to say "+pattern, func() bool {
		match = regexp.MustCompile(pattern).FindStringSubmatch(p.stdout.String() + p.stderr.String())
		return match != nil
	})
	return match[len(match)-1]
}

func startBrokerProcess(t *testing.T, partitions string) (address string) {
	return startProcess(t, nil, "broker", "--listen", "127.0.0.1:0", "--partitions", partitions).says(`listening on (\S+:\d+)`)
}

func fetchURL(t *testing.T, url string) string {
	t.Helper()
	response, err := http.Get(url)
	arrowtest.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	arrowtest.Must(t, err)
	return string(body)
}
