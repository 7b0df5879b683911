//go:build interop

package formats

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"gonum.org/v1/gonum/floats"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/broker"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
)

// stage is `klproj run` from the topic rows to the topic reduced, on a broker of its own.
type stage struct {
	address string
	admin   *kafkatest.Admin
}

// startStage runs the stage in a process that may write to at most 1 GiB of memory.
func startStage(t *testing.T) stage {
	kafka, err := broker.Start(broker.Options{})
	arrowtest.Must(t, err)
	t.Cleanup(kafka.Close)
	s := stage{kafka.Addr(), kafkatest.NewAdmin(t, kafka.Addr())}
	s.admin.CreateTopic("rows", 1)

	process := exec.Command("sh", "-c", `ulimit -d 1048576 && exec "$@"`, "sh", klproj, "run", "--brokers", s.address,
		"--input", "rows", "--output", "reduced", "--dims", "2", "--refit-every", "200ms", "--listen", "off")
	process.Stderr = t.Output()
	arrowtest.Must(t, process.Start())
	t.Cleanup(func() {
		arrowtest.Must(t, process.Process.Signal(syscall.SIGTERM))
		arrowtest.Must(t, process.Wait())
	})
	return s
}

func (s stage) await(t *testing.T, topic string, messages int) {
	t.Helper()
	kafkatest.Eventually(t, fmt.Sprint(messages, " messages in ", topic), func() bool {
		return s.admin.Exists(topic) && len(s.admin.Read(topic)) >= messages
	})
}

func (s stage) tail(t *testing.T, topic string) string {
	return run(t, klproj, "tail", "--brokers", s.address, "--topic", topic, "--from-start", "--until-end")
}

// produceWithKcat sends the one table, as Arrow JS writes it to a file.
func (s stage) produceWithKcat(t *testing.T) {
	csv, _ := oneTable()
	folder := t.TempDir()
	run(t, "node", scriptJS, "write", writeFile(t, folder, "table.csv", csv), folder)
	run(t, "kcat", "-P", "-b", s.address, "-t", "rows", folder+"/js-objects.arrow")
}

func TestKcatCanProduceAMessage(t *testing.T) {
	s := startStage(t)
	s.produceWithKcat(t)
	s.await(t, "reduced", 1)
	if rows := s.tail(t, "reduced"); !strings.HasPrefix(rows, "id,label,z0,z1\n0,0,") || strings.Count(rows, "\n") != 201 {
		t.Errorf("the output is %.200s", rows)
	}
}

func TestMessageThatClaims64GiBIsRejectedAndTheNextIsProcessed(t *testing.T) {
	zeros := arrowtest.JSON(t, "a", arrow.PrimitiveTypes.Float64, "["+strings.Repeat("0,", 99)+"0]")
	size := func(n uint64) []byte { return binary.LittleEndian.AppendUint64(nil, n) }
	s := startStage(t)
	for _, codec := range []ipc.Option{ipc.WithLZ4(), ipc.WithZstd()} {
		message := bytes.Replace(arrowtest.Stream(t, arrowtest.Record(zeros), codec), size(800), size(64<<30), 1)
		t.Logf("the message has %d bytes", len(message))
		s.admin.Produce(pipeline.Message{Topic: "rows", Value: message})
	}
	s.produceWithKcat(t)
	s.await(t, "reduced", 1)
	s.await(t, "klproj-rejected", 2)
	if rejects := s.tail(t, "klproj-rejected"); len(regexp.MustCompile(`at least 68719\d{6} bytes decoded, over the limit`).FindAllString(rejects, -1)) != 2 {
		t.Errorf("the rejects are %s", rejects)
	}
}

// The manual's scripts run as they are printed, but for the broker's address.
func TestManualsPythonProducerAndConsumer(t *testing.T) {
	s, folder := startStage(t), t.TempDir()
	blocks := regexp.MustCompile("(?s)```python\n(# (\\S+\\.py)\n.*?)```").FindAllStringSubmatch(string(readFile(t, "../../docs/python.md")), -1)
	for _, block := range blocks {
		writeFile(t, folder, block[2], []byte(strings.ReplaceAll(block[1], "127.0.0.1:9092", s.address)))
	}
	t.Chdir(folder)

	run(t, "python3", "produce.py")
	s.await(t, "reduced", 10)
	printed := run(t, "python3", "consume.py")
	if !regexp.MustCompile(`^(model \d+: 500 rows of 2 numbers, from id \d+\n){10}$`).MatchString(printed) {
		t.Errorf("the consumer printed %s", printed)
	}

	writeFile(t, folder, "model.json", []byte(run(t, klproj, "model", "show", "--brokers", s.address)))
	writeFile(t, folder, "rows.csv", []byte(s.tail(t, "rows")))
	var got, want [2]float64
	_, err := fmt.Sscanf(strings.Join(strings.Fields(strings.Trim(run(t, "python3", "project.py"), "[] \n")), " "), "%f %f", &got[0], &got[1])
	arrowtest.Must(t, err)
	first := strings.Split(run(t, klproj, "apply", "rows.csv", "--model", "model.json"), "\n")[1]
	_, err = fmt.Sscanf(strings.SplitN(first, ",", 3)[2], "%f,%f", &want[0], &want[1])
	if err != nil || !floats.EqualApprox(got[:], want[:], 1e-5) {
		t.Errorf("NumPy gives %v and apply gives %s: %v", got, first, err)
	}
}
