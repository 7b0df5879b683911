//go:build unix

package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/klproj/klproj/pipeline/batch"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

// A partition does the stage's work on messages in memory.
type partition struct {
	messages   [][]byte
	codec      *batch.Codec
	features   []string
	learner    *online.Learner
	projection *projector.Projection
	dims       int

	projected []float32
	output    []byte
}

// newPartition loads the job's messages, and its model if it has one.
func newPartition(j job) (p *partition, err error) {
	p = new(partition)
	if p.messages, err = readMessages(j.Input); err != nil {
		return nil, err
	}
	if p.codec, err = batch.NewCodec(batch.Options{}); err != nil {
		return nil, err
	}
	if err = p.codec.Decode(p.messages[0]); err != nil {
		return nil, err
	}
	if p.features, err = p.codec.Features(); err != nil {
		return nil, err
	}
	if p.learner, err = online.New(p.features, online.Defaults(j.Dims)); err != nil || j.Model == "" {
		return p, err
	}
	data, err := os.ReadFile(j.Model)
	if err != nil {
		return nil, err
	}
	var model projector.Model
	err = json.Unmarshal(data, &model)
	p.projection, p.dims = model.Prepare(), len(model.Matrix)
	return p, err
}

func (p *partition) decode(message []byte) (batch.Rows, error) {
	if err := p.codec.Decode(message); err != nil {
		return batch.Rows{}, err
	}
	return p.codec.Rows(p.features)
}

func (p *partition) learnAndProject(rows batch.Rows) error {
	_, err := online.AddBatch(p.learner, rows.Float32, rows.Class, rows.Labels, time.Time{})
	if err == nil && p.projection != nil {
		p.projected, err = projector.Apply(p.projection, p.projected, rows.Float32)
	}
	return err
}

// handle leaves the message's result in p.output.
func (p *partition) handle(message []byte) error {
	rows, err := p.decode(message)
	if err == nil {
		err = p.learnAndProject(rows)
	}
	if err == nil && p.projection != nil {
		p.output, err = p.codec.Encode(p.output[:0], p.projected, p.dims)
	}
	return err
}

func each[T any](items []T, do func(T) error) error {
	for _, item := range items {
		if err := do(item); err != nil {
			return err
		}
	}
	return nil
}

// pass returns the work to time: all the messages, or without arrow their rows, decoded beforehand.
func (p *partition) pass(arrow bool) (func() error, error) {
	if arrow {
		return func() error { return each(p.messages, p.handle) }, nil
	}
	var decoded []batch.Rows
	err := each(p.messages, func(message []byte) error {
		rows, err := p.decode(message)
		decoded = append(decoded, batch.Rows{Float32: slices.Clone(rows.Float32), Class: slices.Clone(rows.Class), Labels: slices.Clone(rows.Labels)})
		return err
	})
	return func() error { return each(decoded, p.learnAndProject) }, err
}

// process times one partition on each core.
func process(j job) (answer, error) {
	runtime.GOMAXPROCS(j.Cores)
	var passes atomic.Int64
	var runs []func() error
	for range j.Cores {
		p, err := newPartition(j)
		if err != nil {
			return nil, err
		}
		pass, err := p.pass(j.Arrow)
		if err != nil {
			return nil, err
		}
		if err := pass(); err != nil { // to warm up
			return nil, err
		}
		runs = append(runs, func() error {
			n, err := repeat(j.Seconds, pass)
			passes.Add(int64(n))
			p.learner.Statistics() // takes in the rows that are still in blocks, so that their work is timed too
			return err
		})
	}
	runtime.GC()
	var group errgroup.Group
	start, cpu := time.Now(), cpuSeconds()
	for _, run := range runs {
		group.Go(run)
	}
	err := group.Wait()
	return answer{"passes": passes.Load(), "cpu": cpuSeconds() - cpu, "wall": time.Since(start).Seconds()}, err
}

// results writes the output messages and the moments of one pass, for comparison with the peer's.
func results(j job) (answer, error) {
	p, err := newPartition(j)
	if err != nil {
		return nil, err
	}
	var output []byte
	for _, message := range p.messages {
		if err := p.handle(message); err != nil {
			return nil, err
		}
		output = append(binary.LittleEndian.AppendUint64(output, uint64(len(p.output))), p.output...)
	}
	var moments []float64
	set := p.learner.Statistics()
	for _, label := range set.Labels() {
		m, _ := set.Moments(label)
		moments = append(append(moments, m.Mean...), m.Covariance.RawSymmetric().Data...)
	}
	return answer{}, errors.Join(os.WriteFile(j.Output, output, 0o600), writeFloats(j.Moments, moments))
}

// refit times a fit on half of the messages, then a refit and a checkpoint on all of them.
func refit(j job) (answer, error) {
	runtime.GOMAXPROCS(1)
	p, err := newPartition(j)
	if err != nil {
		return nil, err
	}
	var model *projector.Model
	a, half := answer{}, len(p.messages)/2
	for i, messages := range [][][]byte{p.messages[:half], p.messages[half:]} {
		if err := each(messages, p.handle); err != nil {
			return nil, err
		}
		start := cpuSeconds()
		if model, err = p.learner.Fit(context.Background(), model); err != nil {
			return nil, err
		}
		a[[]string{"fit", "refit"}[i]] = cpuSeconds() - start
	}
	start := cpuSeconds()
	checkpoint, err := p.learner.MarshalBinary()
	a["checkpoint"], a["bytes"] = cpuSeconds()-start, len(checkpoint)
	return a, err
}
