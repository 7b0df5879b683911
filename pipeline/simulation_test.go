package pipeline

import (
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/stagetest"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

// TestSchedules runs the stage's own steps in seeded orders, through crashes, rebalances that
// some instances miss, lost and late writes, and compaction.
func TestSchedules(t *testing.T) {
	inputs := simInputs()
	var seen simCoverage
	for seed := range uint64(1000) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			sim := newSimulation(t, seed, inputs)
			for range 120 {
				sim.step()
			}
			sim.settle()
			sim.checkStatistics()
			sim.checkModels()
			sim.checkOutput()
			seen.add(sim)
		})
	}
	t.Logf("%+v", seen)
	if seen.schedules == 1000 && (seen.contested < 20 || seen.redelivered < 100 || seen.restored < 500) {
		t.Errorf("the schedules no longer reach the cases that they are for: %+v", seen)
	}
}

// simCoverage counts the schedules in which two leaders wrote one version, a message was
// published twice, and a checkpoint was restored.
type simCoverage struct{ schedules, contested, redelivered, restored int }

func (c *simCoverage) add(sim *simulation) {
	c.schedules++
	c.contested += min(1, sim.seen.contested)
	c.redelivered += min(1, sim.seen.redelivered)
	c.restored += min(1, sim.seen.restored)
}

type simInput struct {
	value []byte
	rows  []stagetest.Row
}

// simInputs returns messages to draw from: mostly alike, and some of each odd kind.
func simInputs() []simInput {
	source := stagetest.NewSource(1, 4, "a", "b", "c")
	inputs := []simInput{{value: nil}, {value: []byte("not Arrow")}}
	for i, columns := range append(slices.Repeat([][]string{{"f0", "f1", "f2"}}, 14),
		[]string{"f2", "f0", "f1"}, []string{"f1", "f2", "f0"}, []string{"f0", "f1", "f2", "f3"}, []string{"f0", "f1", "f3"}) {
		rows := source.Rows(10 + i + 100*(i%4/3)) // enough for the screen to let go of a partition's first rows
		rows[0].Label, rows[1].Values["f1"] = "", math.NaN()
		if i%3 == 0 {
			rows[2].Values["f0"], rows[2].Wild = []float64{-9999, 9.97e36}[i%2], true
		}
		for _, row := range rows {
			for _, feature := range source.Features {
				if !slices.Contains(columns, feature) {
					delete(row.Values, feature)
				}
			}
		}
		inputs = append(inputs, simInput{stagetest.Encode(columns, rows), rows})
	}
	return inputs
}

type simulation struct {
	*simCluster
	t        *testing.T
	ctx      context.Context
	settings config.Settings
	inputs   []simInput
	now      time.Time

	instances []*simInstance
	rows      []stagetest.Row
	versions  map[int]*projector.Model // as first used by any instance
	seen      simCoverage
}

// simInstance is a stage with its goroutines' places made explicit.
type simInstance struct {
	stage   *Stage
	workers []*simWorker
	leader  *leader
}

type simWorker struct {
	*partition
	publisher Publisher
	queue     []*delivery
}

func newSimulation(t *testing.T, seed uint64, inputs []simInput) *simulation {
	sim := &simulation{
		simCluster: newSimCluster(seed), t: t, ctx: t.Context(), settings: config.Default(),
		inputs: inputs, now: time.Unix(1.7e9, 0), versions: map[int]*projector.Model{},
	}
	s := &sim.settings
	s.Kafka.Brokers, s.Input, s.Output = []string{"simulated:1"}, "in", "out"
	s.Method, s.MinGain, s.RefitEvery = "lda", 0.02*float64(seed%2), time.Second
	if s.SampleRows = []int{0, 12, 45}[seed%3]; seed%60 == 2 {
		s.Method = "auto"
	}
	sim.exactlyOnce = seed%4 < 2
	if seed%5 == 0 {
		s.HalfLife = 5 * time.Second
	}
	// Small limits cut every checkpoint and model into chunks, and partitions often share a home.
	small := map[string]string{"cleanup.policy": "compact", "max.message.bytes": "1700"}
	_ = sim.CreateTopic(sim.ctx, Topic{Name: "in", Partitions: 1 + sim.random.IntN(3)})
	_ = sim.CreateTopic(sim.ctx, Topic{Name: "klproj-state", Partitions: 1 + sim.random.IntN(3), Settings: small})
	_ = sim.CreateTopic(sim.ctx, Topic{Name: "klproj-models", Partitions: 1, Settings: small})
	for range 3 {
		sim.instances = append(sim.instances, sim.start())
	}
	for range 4 {
		sim.produce()
	}
	sim.rebalance()
	sim.faults = true
	return sim
}

func (sim *simulation) start() *simInstance {
	stage, err := New(sim.settings, sim.simCluster, nil)
	if err != nil {
		sim.t.Fatal(err)
	}
	stage.shape = shapeOf(sim.settings, sim.topics["in"])
	return &simInstance{stage: stage}
}

// ok tells whether a step succeeded. Only a simulated fault or a newer owner may stop one.
func (sim *simulation) ok(err error) bool {
	sim.t.Helper()
	if err != nil && !errors.Is(err, errSimulated) && !errors.Is(err, ErrFenced) {
		sim.t.Fatal(err)
	}
	return err == nil
}

func (sim *simulation) step() {
	sim.now = sim.now.Add(time.Duration(sim.random.IntN(400)) * time.Millisecond)
	at := sim.random.IntN(len(sim.instances))
	instance := sim.instances[at]
	switch roll := sim.random.IntN(100); {
	case roll < 12:
		sim.produce()
	case roll < 14:
		sim.instances[at] = sim.start() // a crash
	case roll < 20:
		sim.rebalance()
	case roll < 21:
		input := sim.topics["in"]
		input.Partitions++
		_ = sim.CreateTopic(sim.ctx, input)
	case roll < 23:
		sim.compact("klproj-state")
		sim.countContests()
		sim.compact("klproj-models")
	case roll < 25:
		sim.landLateWrites()
	case roll < 30:
		sim.ok(instance.stage.models.catchUp(sim.ctx))
	default:
		sim.work(instance)
	}
	sim.watchModel(instance)
}

func (sim *simulation) work(instance *simInstance) {
	if instance.leader != nil && sim.random.IntN(2) == 0 {
		sim.ok(instance.leader.step(sim.ctx, sim.now))
	}
	sim.ok(instance.stage.models.poll(sim.ctx))
	for _, w := range instance.workers {
		switch sim.random.IntN(5) {
		case 0:
			_, err := w.checkpoint(sim.ctx)
			sim.ok(err)
		case 1:
			sim.publish(w)
		default:
			sim.consume(w)
		}
	}
}

func (sim *simulation) produce() {
	input, log := sim.inputs[sim.random.IntN(len(sim.inputs))], sim.random.IntN(sim.topics["in"].Partitions)
	sim.append([]Message{{Topic: "in", Partition: log, Time: sim.now, Value: input.value}})
	sim.rows = append(sim.rows, input.rows...)
	if sim.oneIn(5) {
		sim.logs["in"][log].end += 2 // an aborted message and its marker
	}
}

// rebalance deals the partitions anew. An instance may miss it and carry on, as owner and leader.
func (sim *simulation) rebalance() {
	shares := make([][]int, len(sim.instances))
	for partition := range sim.topics["in"].Partitions {
		owner := sim.random.IntN(len(shares))
		shares[owner] = append(shares[owner], partition)
	}
	for i, instance := range sim.instances {
		if len(shares[i]) > 0 || !sim.oneIn(2) {
			sim.assign(instance, shares[i])
		}
	}
}

func (sim *simulation) assign(instance *simInstance, numbers []int) {
	faults := sim.faults
	sim.faults = false
	l, err := prepareTopics(sim.ctx, sim.simCluster, sim.settings)
	sim.ok(err)
	sim.faults = faults

	s, own := instance.stage, map[int]*state{}
	sim.ok(s.keepPartitions(numbers))
	instance.workers, instance.leader = nil, nil
	for _, number := range numbers {
		p := s.partitions[number]
		fresh := p.state == nil
		for restored := false; !restored; {
			restored = sim.ok(p.restore(sim.ctx, l))
		}
		if fresh && p.state.learned > 0 {
			sim.seen.restored++
		}
		own[number] = p.state
		instance.workers = append(instance.workers, &simWorker{partition: p})
	}
	if own[0] != nil {
		instance.leader = newLeader(s, l, own, sim.now)
	}
}

func (sim *simulation) consume(w *simWorker) {
	if w.publisher == nil {
		publisher, err := w.claim(sim.ctx, sim.simCluster)
		if !sim.ok(err) {
			return
		}
		w.publisher, w.queue = publisher, nil
	}
	from := w.position()
	if fetched, err := sim.Fetch(sim.ctx, sim.settings.Input, w.number, from); sim.ok(err) {
		sim.ok(w.handle(from, fetched, func(d *delivery) { w.queue = append(w.queue, d) }))
	}
}

func (sim *simulation) publish(w *simWorker) {
	for ; w.publisher != nil && len(w.queue) > 0; w.queue = w.queue[1:] {
		if !sim.ok(w.publish(sim.ctx, w.publisher, w.queue[0])) {
			w.publisher = nil
		}
	}
}

func (sim *simulation) landLateWrites() {
	for _, write := range sim.late {
		write()
	}
	sim.late = nil
}

// settle ends the faults, and lets two instances share the partitions until all is done.
func (sim *simulation) settle() {
	sim.faults = false
	sim.landLateWrites()
	for range 6 {
		sim.produce()
	}
	var shares [2][]int
	for partition := range sim.topics["in"].Partitions {
		shares[partition%2] = append(shares[partition%2], partition)
	}
	sim.instances = sim.instances[:2]
	for i, instance := range sim.instances {
		sim.assign(instance, shares[i])
	}
	for range 4 {
		for _, instance := range sim.instances {
			sim.ok(instance.stage.models.catchUp(sim.ctx))
			sim.watchModel(instance)
			for _, w := range instance.workers {
				for sim.consume(w); w.position() < sim.logs["in"][w.number].end; {
					sim.consume(w)
				}
				sim.publish(w)
				_, err := w.checkpoint(sim.ctx)
				sim.ok(err)
			}
		}
		sim.now = sim.now.Add(2 * sim.settings.RefitEvery)
		sim.ok(sim.instances[0].leader.step(sim.ctx, sim.now))
	}
	sim.countContests()
	sim.compact("klproj-state")
	sim.compact("klproj-models")
}

// watchModel fails if an instance holds a version that differs from another's.
func (sim *simulation) watchModel(instance *simInstance) {
	if m := instance.stage.Model(); m != nil {
		sim.agree(m)
	}
}

func (sim *simulation) agree(m *projector.Model) {
	first, ok := sim.versions[m.Version]
	if !ok {
		sim.versions[m.Version] = m
	} else if !reflect.DeepEqual(first.Matrix, m.Matrix) || !slices.Equal(first.Center, m.Center) || !slices.Equal(first.Features, m.Features) {
		sim.t.Fatalf("version %d has forked", m.Version)
	}
}

func (sim *simulation) countContests() {
	var chunks assembler
	written := map[int]bool{}
	for _, m := range sim.logs["klproj-models"][0].messages {
		if r, _ := chunks.add(m); r != nil && r.kind() == kindModel {
			model, err := projector.ParseModel(r.payload)
			sim.ok(err)
			if written[model.Version] {
				sim.seen.contested++
			}
			written[model.Version] = true
		}
	}
}

func (sim *simulation) checkStatistics() {
	got, err := ReadStatistics(sim.ctx, sim.simCluster, sim.settings)
	sim.ok(err)
	if sim.settings.HalfLife == 0 {
		stagetest.CheckStatistics(sim.t, got, sim.rows)
	}
	want, sampled := sim.singlePass(), 0
	for _, label := range want.Labels() {
		a, _ := got.Moments(label)
		b, _ := want.Moments(label)
		if a.Rows != b.Rows || math.Abs(a.Weight-b.Weight) > 1e-9 || b.Weight > float64(b.Rows) ||
			!floats.EqualApprox(a.Mean, b.Mean, 1e-9) || !mat.EqualApprox(a.Covariance, b.Covariance, 1e-9) {
			sim.t.Fatalf("class %q is %+v, and in a single pass %+v", label, a, b)
		}
		if !slices.EqualFunc(got.Sample(label), want.Sample(label), func(a, b stats.SampleRow) bool { return reflect.DeepEqual(a, b) }) {
			sim.t.Fatalf("class %q has the sample %v, and in a single pass %v", label, got.Sample(label), want.Sample(label))
		}
		sampled += len(got.Sample(label))
	}
	if limit := sim.settings.SampleRows; sampled > limit || sampled < limit/2 {
		sim.t.Fatalf("the sample has %d rows, with a limit of %d", sampled, limit)
	}
}

// singlePass learns the whole log with no disturbance.
func (sim *simulation) singlePass() *stats.Set {
	s := sim.start().stage
	sim.ok(s.models.catchUp(sim.ctx))
	var states []*state
	for number, log := range sim.logs["in"] {
		p, err := s.newPartition(number)
		sim.ok(err)
		p.layout, p.state, p.published = sim.instances[0].leader.layout, newState(0), log.end
		sim.ok(p.handle(0, Fetched{Messages: log.messages, Next: log.end}, nil))
		states = append(states, p.state)
	}
	all, err := merge(states, s.Model().Features, sim.instances[0].leader.layout.learning(0), time.Now())
	sim.ok(err)
	return all.Statistics()
}

// checkModels reads the compacted log afresh, as an instance that starts later would.
func (sim *simulation) checkModels() {
	newest := 0
	m, _, err := ReadModels(sim.ctx, sim.simCluster, "klproj", func(m *projector.Model, _ time.Time) {
		if sim.agree(m); m.Version != newest && m.Version != newest+1 {
			sim.t.Fatalf("version %d follows %d", m.Version, newest)
		}
		newest = m.Version
	})
	if sim.ok(err); m == nil || len(sim.versions) != newest {
		sim.t.Fatalf("the log ends at version %d, and instances used %d versions", newest, len(sim.versions))
	}
	var rows, wild int64
	for _, row := range sim.rows {
		switch honest := (stagetest.Row{Label: row.Label, Values: row.Values}); {
		case row.Learnable(m.Features):
			rows++
		case honest.Learnable(m.Features):
			wild++
		}
	}
	if m.Rows() != rows || m.Diagnostics.SkippedRows != wild {
		sim.t.Fatalf("the model counts %d rows and %d wild ones, want %d and %d", m.Rows(), m.Diagnostics.SkippedRows, rows, wild)
	}
}

func (sim *simulation) checkOutput() {
	copies := map[string]int{}
	for _, log := range slices.Concat(sim.logs["out"], sim.logs["klproj-rejected"]) {
		for _, m := range log.messages {
			copies[header(m.Headers, HeaderSourcePartition)+"/"+header(m.Headers, HeaderSourceOffset)]++
			if version, _ := headerNumber(m.Headers, HeaderModelVersion); m.Topic == "out" && sim.versions[int(version)] == nil {
				sim.t.Fatalf("a message was published with version %d, which the log does not have", version)
			}
		}
	}
	for _, log := range sim.logs["in"] {
		for _, m := range log.messages {
			n := copies[fmt.Sprintf("%d/%d", m.Partition, m.Offset)]
			if n == 0 || (n > 1 && sim.exactlyOnce) {
				sim.t.Fatalf("%s came out %d times", source(&m), n)
			}
			sim.seen.redelivered += n - 1
		}
	}
}
