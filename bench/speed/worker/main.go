//go:build unix

// Worker is the Go side of the speed benchmark. The driver calls it as "worker TASK JOB",
// with the job in JSON, and reads a JSON answer from standard output.
package main

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"syscall"
	"time"

	"github.com/klproj/klproj/internal/kernel"
)

// job holds the arguments of every task.
type job struct {
	Input, Output, Moments, Model string // files, though Output is a topic on Kafka
	Library                       string
	Features, Dims, Cores         int
	Seconds                       float64
	Arrow                         bool

	Brokers, Topic string
	Count          int
	Rate           float64 // messages a second; 0 is as fast as they are taken
}

type answer map[string]any

var tasks = map[string]func(job) (answer, error){
	"about":      func(job) (answer, error) { return answer{"go": runtime.Version(), "kernel": kernel.Name()}, nil },
	"covariance": covariance,
	"process":    process,
	"results":    results,
	"refit":      refit,
	"send":       send,
	"copy":       copyTopic,
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "worker:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 2 || tasks[args[0]] == nil {
		return errors.New("this program is called by bench/speed/run")
	}
	var j job
	if err := json.Unmarshal([]byte(args[1]), &j); err != nil {
		return err
	}
	if path := os.Getenv("CPU_PROFILE"); path != "" {
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	a, err := tasks[args[0]](j)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(a)
}

// cpuSeconds returns the process's user and system time so far.
func cpuSeconds() float64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on a wrong argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

// repeat runs pass at least once, until the seconds are up, and returns how often.
func repeat(seconds float64, pass func() error) (int, error) {
	start := time.Now()
	for passes := 1; ; passes++ {
		if err := pass(); err != nil || time.Since(start).Seconds() >= seconds {
			return passes, err
		}
	}
}

// readMessages reads a file of messages, each after its length.
func readMessages(path string) ([][]byte, error) {
	data, err := os.ReadFile(path)
	var messages [][]byte
	for len(data) > 0 {
		end := 8 + binary.LittleEndian.Uint64(data)
		messages, data = append(messages, data[8:end]), data[end:]
	}
	return messages, err
}

func writeFloats(path string, values []float64) error {
	data, err := binary.Append(nil, binary.LittleEndian, values)
	if err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o600)
}
