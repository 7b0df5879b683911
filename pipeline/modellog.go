package pipeline

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
)

// modelLog follows the topic NAME-models. It is safe for concurrent use.
type modelLog struct {
	cluster Cluster
	topic   string
	// changed hears of each decision before it takes effect, and can refuse it.
	changed func(before, after *decision) error
	damaged func(offset int64, reason error)

	decision atomic.Pointer[decision]

	mu        sync.Mutex
	next      int64
	assembler assembler
	figures   figuresRun
}

// figuresRun follows the latest chunks of figures. They share keys, so unless one writer's came
// last and all together, compaction can leave a mix that later readers cannot put together.
type figuresRun struct {
	id      string
	missing int64
}

func (f *figuresRun) add(m Message) {
	if !bytes.HasPrefix(m.Key, []byte(kindFigures+"/")) {
		return
	}
	if id := header(m.Headers, headerRecord); id != f.id {
		f.id = id
		f.missing, _ = headerNumber(m.Headers, headerChunks)
	}
	f.missing--
}

// figuresTorn tells whether the figures have to be written again.
func (log *modelLog) figuresTorn() bool {
	log.mu.Lock()
	defer log.mu.Unlock()
	return log.figures.missing > 0
}

func newModelLog(cluster Cluster, name string, changed func(before, after *decision) error, damaged func(int64, error)) *modelLog {
	log := &modelLog{cluster: cluster, topic: modelsTopic(name), changed: changed, damaged: damaged}
	log.decision.Store(&decision{})
	return log
}

func (log *modelLog) position() int64 {
	log.mu.Lock()
	defer log.mu.Unlock()
	return log.next
}

// catchUp reads to the end of the log.
func (log *modelLog) catchUp(ctx context.Context) error {
	from := log.position()
	start, end, err := log.cluster.Bounds(ctx, log.topic, 0)
	if err != nil {
		return err
	}
	if end < from {
		return refuse("topic %q has lost models that this stage has read: restart every instance to begin again at version 1", log.topic)
	}
	if err := readRange(ctx, log.cluster, log.topic, 0, max(from, start), end, log.apply); err != nil {
		return err
	}
	log.skipTo(end)
	return nil
}

// poll waits a moment for more of the log.
func (log *modelLog) poll(ctx context.Context) error {
	fetched, err := log.cluster.Fetch(ctx, log.topic, 0, log.position())
	if errors.Is(err, ErrOutOfRange) {
		return log.catchUp(ctx)
	}
	if err != nil {
		return err
	}
	for _, m := range fetched.Messages {
		if err := log.apply(m); err != nil {
			return err
		}
	}
	log.skipTo(fetched.Next)
	return nil
}

func (log *modelLog) skipTo(offset int64) {
	log.mu.Lock()
	defer log.mu.Unlock()
	log.next = max(log.next, offset)
}

func (log *modelLog) apply(m Message) error {
	log.mu.Lock()
	defer log.mu.Unlock()
	if m.Offset < log.next {
		return nil
	}
	before := log.decision.Load()
	after := *before
	log.figures.add(m)
	r, err := log.assembler.add(m)
	if r != nil {
		err = after.take(r)
	}
	switch {
	case errors.Is(err, ErrRefused):
		return err
	case err != nil:
		log.damaged(m.Offset, err)
	case after.newest != before.newest || after.pinned != before.pinned:
		if err := log.changed(before, &after); err != nil {
			return err
		}
		if r.kind() == kindModel {
			log.figures = figuresRun{}
		}
		log.decision.Store(&after)
	}
	log.next = m.Offset + 1
	return nil
}

// appendToLog makes one attempt to write a record to the model log.
func appendToLog(ctx context.Context, cluster Cluster, topic Topic, kind string, value any, headers ...Header) error {
	payload, err := json.Marshal(value)
	if err != nil {
		return fmt.Errorf("encoding the %s: %w", kind, err)
	}
	id := newRecordID()
	r := record{name: kind + "/" + id, payload: payload, headers: headers}
	if f, ok := value.(figures); ok {
		r.name = kind + "/" + strconv.Itoa(f.Version)
	}
	return produceAll(ctx, cluster, topic, r.chunks(id, topic, 0))
}
