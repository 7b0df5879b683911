package pipeline

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/pipeline/batch"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

// partition is one input partition while this instance owns it.
//
// It has two cursors. state.learned is saved with the statistics; published follows the group's
// committed offset. It reads from the lower, and does for each message whichever of learning and
// publishing is still due. That one rule makes the statistics exact through any redelivery, and
// lets the stage learn before it has a model and go back to publish.
type partition struct {
	stage  *Stage
	layout *layout
	number int

	state *state
	shelf shelf
	// unsaved is set from finding no checkpoint until the group's offset tells if there should be one.
	unsaved bool

	// published is the next message to publish. It runs ahead of the broker by what is on its way.
	published int64
	// held is set when the message at published has to wait for the first model.
	held bool
	// acknowledged is how far output is known to have got, or -1.
	acknowledged atomic.Int64
	// resume is where to publish from if the group has no offset.
	resume int64

	model      *logged
	codec      *batch.Codec
	projection []float32
	tally      online.Tally // not yet reported
	warnings   warnings
}

// position is the next offset to read.
func (p *partition) position() int64 {
	if p.held {
		return p.state.learned
	}
	return min(p.state.learned, p.published)
}

// handle works through one fetch, which began at the offset from, and passes the results to
// send. Afterwards the position is fetched.Next, unless there is reason to read elsewhere.
func (p *partition) handle(from int64, fetched Fetched, send func(*delivery)) error {
	if err := p.followModel(); err != nil || p.position() < from {
		return err
	}
	before, d := p.published, newDelivery()
	for i := range fetched.Messages {
		if err := p.process(&fetched.Messages[i], d); err != nil {
			return err
		}
		if d.full() {
			d.next = p.published
			send(d)
			d = newDelivery()
		}
	}
	p.skipTo(fetched.Next)
	p.report(fetched.End)
	d.next, d.release = p.published, fetched.Release
	if p.published > before {
		send(d)
	} else {
		d.recycle()
	}
	return nil
}

// process is the path of one message.
func (p *partition) process(m *Message, d *delivery) error {
	learn, publish := m.Offset >= p.state.learned, m.Offset >= p.published && !p.held
	if !learn && !publish {
		return nil
	}
	rows, into, unreadable := p.read(m)
	if learn {
		if err := p.learn(m, rows, into, unreadable); err != nil {
			return err
		}
	}
	if !publish {
		return nil
	}
	switch {
	case p.model == nil && !errors.As(unreadable, new(notArrow)):
		p.held = true
		return nil
	case unreadable != nil:
		d.reject(m, p.layout, unreadable)
	case m.Value == nil:
		d.add(m, p.layout, p.model, nil, 0, 0)
	default:
		if err := p.project(m, rows, d); err != nil {
			d.reject(m, p.layout, err)
		}
	}
	p.published = m.Offset + 1
	return nil
}

// notArrow is the error of a message that no model could read, so it need not wait for one.
type notArrow struct{ error }

// read returns a message's rows, and the statistics that they belong in. Both are empty for a
// tombstone.
func (p *partition) read(m *Message) (rows batch.Rows, into *candidate, err error) {
	if m.Value == nil {
		return rows, nil, nil
	}
	if err := p.codec.Decode(m.Value); err != nil {
		return rows, nil, notArrow{err}
	}
	if p.state.fixed {
		into = p.state.candidates[0]
	} else if into, err = p.suggested(m); into == nil {
		return rows, nil, err
	}
	rows, err = p.codec.Rows(into.features)
	return rows, into, err
}

// suggested returns the candidate for the features that the decoded message would choose itself.
func (p *partition) suggested(m *Message) (*candidate, error) {
	if m.Offset < p.state.learned {
		return nil, nil
	}
	features, err := p.codec.Features()
	if err != nil || len(features) == 0 {
		return nil, err
	}
	p.state.mu.Lock()
	defer p.state.mu.Unlock()
	return p.state.admit(features, p.layout.learning(p.number))
}

func (p *partition) learn(m *Message, rows batch.Rows, into *candidate, unreadable error) error {
	s := p.state
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case unreadable != nil && !s.fixed:
		s.passedOver = s.passedOver || !errors.As(unreadable, new(notArrow))
		p.stage.warmUp.passedOver(m, unreadable)
	case unreadable == nil && into != nil:
		tally, err := setup.Learn(into.learner, rows, m.Time)
		if err != nil {
			return refuse("cannot learn %s: %v", source(m), err)
		}
		if tally.Learned > 0 {
			into.messages++
		}
		p.tally = sum(p.tally, tally)
		p.warn(m, into, tally)
	}
	s.learned = m.Offset + 1
	return nil
}

func (p *partition) project(m *Message, rows batch.Rows, d *delivery) (err error) {
	if rows.Float32 != nil {
		p.projection, err = projector.Apply(p.model.projection(), p.projection[:0], rows.Float32)
	} else {
		p.projection, err = projector.Apply(p.model.projection(), p.projection[:0], rows.Float64)
	}
	if err != nil {
		return err
	}
	dims := len(p.model.Matrix)
	encoded, err := p.codec.Encode(d.bytes, p.projection, dims)
	if err != nil {
		return err
	}
	d.add(m, p.layout, p.model, d.keep(encoded), rows.Len, nullRows(p.projection, dims))
	p.stage.monitor.Sample(p.model.Model, p.projection, rows.Class, rows.Labels)
	return nil
}

func nullRows(projection []float32, dims int) (n int) {
	for i := 0; i < len(projection); i += dims {
		if projection[i] != projection[i] {
			n++
		}
	}
	return n
}

// followModel switches to the model that the log has decided on.
func (p *partition) followModel() error {
	d := p.stage.models.decision.Load()
	if d.newest == nil {
		return nil
	}
	if p.model == nil {
		relearn, err := p.state.fix(d.features, p.layout.learning(p.number))
		if err != nil {
			return refuse("cannot use the models' features: %v", err)
		}
		if relearn {
			p.stage.log.Info("learning again with the features of the first model, since not all messages suggested them",
				"partition", p.number, "offset", p.state.learned)
		}
	}
	p.model, p.held = d.inUse(), false
	return nil
}

// skipTo moves the cursors over offsets that hold no message.
func (p *partition) skipTo(offset int64) {
	p.state.advance(offset)
	if !p.held {
		p.published = max(p.published, offset)
	}
}

func (p *partition) report(end int64) {
	s, t := p.stage, p.tally
	p.tally = online.Tally{}
	s.monitor.Learned(t)
	s.monitor.Lag(p.number, max(0, end-min(p.state.learned, p.published)))
	if p.model == nil {
		s.warmUp.add(t)
	}
}

func source(m *Message) string {
	return fmt.Sprintf("%s partition %d offset %d", m.Topic, m.Partition, m.Offset)
}
