//go:build interop

package kafkatest

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// Real tells whether the shared broker is Apache Kafka.
const Real = true

// startTimeout leaves time for Maven to fetch Kafka on a new machine.
const startTimeout = 8 * time.Minute

func start() (server, error) {
	k, err := StartKafka(1, nil)
	if err != nil {
		return server{}, err
	}
	return server{brokers: k.Brokers(), stop: k.Close}, nil
}

// Kafka is a cluster of Apache Kafka nodes on loopback, run by interop/kafka/kafka.sh.
type Kafka struct {
	dir                string
	ports, controllers []int
	nodes              []*node
}

type node struct {
	process *os.Process
	exited  chan struct{}
	log     string
}

// StartKafka returns once all nodes are ready. If extra is not nil, it gives more properties for
// a node, from its plain-text port and its controller's.
func StartKafka(nodes int, extra func(port, controller int) string) (*Kafka, error) {
	ports, err := FreePorts(2 * nodes)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "klproj-kafka-")
	if err != nil {
		return nil, err
	}
	k := &Kafka{dir: dir, ports: ports[:nodes], controllers: ports[nodes:], nodes: make([]*node, nodes)}
	for i := range nodes {
		err = errors.Join(err, os.Mkdir(k.home(i), 0o700))
		if extra != nil {
			properties := []byte(extra(k.ports[i], k.controllers[i]))
			err = errors.Join(err, os.WriteFile(filepath.Join(k.home(i), "extra.properties"), properties, 0o600))
		}
	}
	if err == nil {
		err = k.Start()
	}
	if err != nil {
		k.Close()
		return nil, err
	}
	return k, nil
}

// Brokers lists the nodes' plain-text addresses.
func (k *Kafka) Brokers() []string {
	brokers := make([]string, len(k.ports))
	for i, port := range k.ports {
		brokers[i] = fmt.Sprintf("127.0.0.1:%d", port)
	}
	return brokers
}

// Start starts the nodes that are not running, and waits until they are ready.
func (k *Kafka) Start() error {
	for i := range k.nodes {
		if k.nodes[i] == nil {
			if err := k.launch(i); err != nil {
				return err
			}
		}
	}
	for _, n := range k.nodes {
		if err := n.await(); err != nil {
			return err
		}
	}
	return nil
}

// Kill ends a node as a crash would. Its data stays.
func (k *Kafka) Kill(i int) {
	if n := k.nodes[i]; n != nil {
		_ = n.process.Kill()
		<-n.exited
		k.nodes[i] = nil
	}
}

// Close ends all nodes and removes their data.
func (k *Kafka) Close() {
	for i := range k.nodes {
		k.Kill(i)
	}
	_ = os.RemoveAll(k.dir)
}

func (k *Kafka) home(i int) string { return filepath.Join(k.dir, strconv.Itoa(i+1)) }

func (k *Kafka) launch(i int) error {
	_, thisFile, _, _ := runtime.Caller(0)
	script := filepath.Join(filepath.Dir(thisFile), "..", "..", "interop", "kafka", "kafka.sh")
	log, err := os.Create(filepath.Join(k.home(i), "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command("bash", script, "node", k.home(i), strconv.Itoa(i+1), commas(k.ports), commas(k.controllers))
	cmd.Stdout, cmd.Stderr = log, log
	EndWithTests(cmd)
	if err := cmd.Start(); err != nil {
		return err
	}
	n := &node{process: cmd.Process, exited: make(chan struct{}), log: log.Name()}
	go func() {
		_ = cmd.Wait()
		close(n.exited)
	}()
	k.nodes[i] = n
	return nil
}

func (n *node) await() error {
	for deadline := time.Now().Add(startTimeout); ; {
		log, err := os.ReadFile(n.log)
		if err != nil || bytes.Contains(log, []byte("Kafka Server started")) {
			return err
		}
		select {
		case <-time.After(100 * time.Millisecond):
			if time.Now().Before(deadline) {
				continue
			}
		case <-n.exited:
			log, _ = os.ReadFile(n.log)
		}
		return fmt.Errorf("real Kafka did not start (it needs Java 17 and Maven):\n%s", log[max(len(log)-4000, 0):])
	}
}

// FreePorts returns loopback ports that nothing listens on. They are below the range that the
// system hands to clients, so a node that is down does not lose its port to one.
func FreePorts(count int) ([]int, error) {
	const first, span = 20000, 12000
	var ports []int
	for tries, at := 0, int(time.Now().UnixNano()%span); len(ports) < count; tries++ {
		port := first + (at+tries)%span
		listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
		if err == nil {
			ports, err = append(ports, port), listener.Close()
		}
		if err != nil && tries > 100 {
			return nil, err
		}
	}
	return ports, nil
}

func commas(ports []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(ports), "[]"), " ", ",")
}
