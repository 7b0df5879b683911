//go:build interop && unix

package chaos

import (
	"flag"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/kafkatest"
)

var (
	long = flag.Bool("long", false, "run the long form")
	seed = flag.Uint64("seed", 1, "seed of the rows and of the order of the faults")
)

const (
	// A lone Kafka 4.3.1 node that is killed while it commits a transaction can drop the markers as
	// it restarts, and so leave the transaction hanging for good.
	brokers        = 3
	instances      = 3
	partitions     = 6
	sessionTimeout = 2 * time.Second
)

// trial is one delivery mode's run.
type trial struct {
	*testing.T
	random    *rand.Rand
	kafka     *kafkatest.Kafka
	admin     *kafkatest.Admin
	settings  config.Settings
	input     *input
	instances []*instance
	faults    map[string]int
}

func TestMain(m *testing.M) { kafkatest.Main(m) }

func TestChaos(t *testing.T) {
	rows, repeats := 100_000, 1
	if *long {
		rows, repeats = 1_000_000, 8
	}
	binary := filepath.Join(t.TempDir(), "klproj")
	if output, err := exec.Command("go", "build", "-o", binary, "../../cmd/klproj").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	kafka, err := kafkatest.StartKafka(brokers, nil)
	must(t, err)
	t.Cleanup(kafka.Close)

	for _, delivery := range []string{config.AtLeastOnce, config.ExactlyOnce} {
		t.Run(delivery, func(t *testing.T) {
			r := newTrial(t, kafka, binary, delivery, rows)
			defer func() { t.Logf("faults: %v", r.faults) }()
			schedule := r.schedule(repeats)
			// Each fault strikes while its share of the rows is flowing, and the stage must get
			// through those before the next.
			for step, fault := range schedule {
				r.input.abortSome()
				r.input.feed(step+1, len(schedule))
				r.pause(feedTime)
				fault()
				r.awaitPublished()
			}
			r.awaitLearned()
			for _, in := range r.instances {
				in.stop()
			}
			r.checkOutput()
			r.checkStatistics()
		})
	}
}

func newTrial(t *testing.T, kafka *kafkatest.Kafka, binary, delivery string, rows int) *trial {
	r := &trial{
		T: t, random: rand.New(rand.NewPCG(*seed, 0)), kafka: kafka,
		admin: kafkatest.NewAdmin(t, kafka.Brokers()...), settings: config.Default(), faults: map[string]int{},
	}
	s := &r.settings
	s.Name, s.Input, s.Output = delivery, delivery+"-input", delivery+"-output"
	s.Delivery, s.Dims, s.HalfLife, s.Kafka.Brokers = delivery, dims, 0, kafka.Brokers()
	r.input = newInput(r, rows)
	for range instances {
		r.instances = append(r.instances, newInstance(r, binary))
	}
	return r
}

// schedule starts with crashes, which then meet the warm-up.
func (r *trial) schedule(repeats int) []func() {
	faults := slices.Repeat([]func(){r.crashTwice, r.crashAll, r.freeze, r.cutAll, r.isolate}, repeats)
	faults = append(faults, slices.Repeat([]func(){r.crashBroker}, 1+repeats/4)...)
	r.random.Shuffle(len(faults)-1, func(i, j int) { faults[i+1], faults[j+1] = faults[j+1], faults[i+1] })
	return faults
}

func (r *trial) anyInstance() *instance { return r.instances[r.random.IntN(len(r.instances))] }

// pause only varies the moment of a fault. Nothing depends on how long it is.
func (r *trial) pause(limit time.Duration) { time.Sleep(time.Duration(r.random.Int64N(int64(limit)))) }

func (r *trial) crash(in *instance) {
	in.mustBeRunning()
	in.kill()
	in.start()
	r.faults["kill -9"]++
}

// crashTwice aims its second blow at the rebalance and the restore that follow the first.
func (r *trial) crashTwice() {
	r.crash(r.anyInstance())
	r.pause(sessionTimeout + time.Second)
	r.crash(r.anyInstance())
}

// crashAll is sure to hit the leader, and leaves only the checkpoints.
func (r *trial) crashAll() {
	for _, in := range r.instances {
		r.crash(in)
	}
}

// freeze wakes an instance, with its work in hand, after the others have done that work.
func (r *trial) freeze() {
	in := r.anyInstance()
	in.signal(syscall.SIGSTOP)
	r.awaitTakeOver()
	in.signal(syscall.SIGCONT)
	r.faults["frozen instance"]++
}

// isolate does likewise in the network, so that an instance's old requests reach the broker late.
func (r *trial) isolate() {
	proxy := r.anyInstance().proxy
	proxy.Stall()
	r.awaitTakeOver()
	proxy.Restore()
	r.faults["stalled network"]++
}

func (r *trial) cutAll() {
	for _, in := range r.instances {
		in.proxy.Cut()
	}
	r.pause(sessionTimeout)
	for _, in := range r.instances {
		in.proxy.Restore()
	}
	r.faults["cut connections"]++
}

func (r *trial) crashBroker() {
	r.kafka.Kill(r.random.IntN(brokers))
	r.awaitPublished() // by the brokers that are left
	must(r.T, r.kafka.Start())
	r.await("all replicas to be in sync", r.inSync)
	r.faults["broker kill -9"]++
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
