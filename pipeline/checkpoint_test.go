package pipeline

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/pipeline/batch"
)

// learnedState has learned one row of each of two classes at each time.
func learnedState(t testing.TB, halfLife time.Duration, times ...time.Time) *state {
	s := newState(7)
	c, err := s.admit([]string{"x", "y"})
	arrowtest.Must(t, err)
	for i, at := range times {
		rows := batch.Rows{Len: 2, Float64: []float64{1, float64(i), 3, 4}, Class: []int32{0, 1}, Labels: []string{"a", "b"}}
		_, err := s.learn(c, rows, at, halfLife)
		arrowtest.Must(t, err)
		s.learned++
	}
	return s
}

func sampleCheckpoint(t testing.TB) (*state, []byte) {
	now := time.UnixMilli(1_800_000_000_000)
	s := learnedState(t, time.Minute, now, now, now, now.Add(time.Second))
	_, err := s.admit([]string{"x", "y", "z"})
	arrowtest.Must(t, err)
	s.passedOver = true
	c := checkpoint{Published: 8, Older: []stored{{"checkpoint/0/OLD", 0, 2}}}
	payload, err := c.encode(s)
	arrowtest.Must(t, err)
	return s, payload
}

func TestCheckpointHoldsTheWholeState(t *testing.T) {
	want, payload := sampleCheckpoint(t)
	c, got, err := decodeCheckpoint(payload)
	arrowtest.Must(t, err)
	if got.first != 7 || got.learned != 11 || !got.passedOver || got.fixed || c.Published != 8 ||
		!reflect.DeepEqual(got.clock, want.clock) || !reflect.DeepEqual(count([]*state{got}), count([]*state{want})) {
		t.Errorf("got %+v", c)
	}
}

func TestCutCheckpointIsUnreadableAndNoRefusal(t *testing.T) {
	_, payload := sampleCheckpoint(t)
	for size := range payload {
		if _, _, err := decodeCheckpoint(payload[:size]); err == nil || errors.Is(err, ErrRefused) {
			t.Fatalf("the first %d bytes give %v", size, err)
		}
	}
}

func TestLaterFormatsAreRefusedAndNotPassedOver(t *testing.T) {
	_, payload := sampleCheckpoint(t)
	_, _, checkpointErr := decodeCheckpoint(bytes.Replace(payload, []byte(`"format":1`), []byte(`"format":2`), 1))

	chunk := record{name: "model/ID", payload: []byte(`{"format":2}`)}.chunks("ID", Topic{}, 0)[0]
	modelErr := newModelLog(nil, "klproj", nil, nil).apply(chunk)
	chunk.Headers[0].Value = []byte("2")
	_, chunkErr := new(assembler).add(chunk)

	for _, err := range []error{checkpointErr, modelErr, chunkErr} {
		if arrowtest.Refused(t, err, "format", "2"); !errors.Is(err, ErrRefused) {
			t.Errorf("%v would be retried or passed over", err)
		}
	}
}

// FuzzCheckpoint holds that whatever decodes can be learned into, merged and saved again.
func FuzzCheckpoint(f *testing.F) {
	_, payload := sampleCheckpoint(f)
	f.Add(payload)
	f.Add([]byte(`{"format":1,"fixed":true,"candidates":[{"bytes":-1}]}` + "\n"))
	f.Fuzz(func(t *testing.T, payload []byte) {
		_, s, err := decodeCheckpoint(payload)
		if err != nil {
			return
		}
		if factor := s.clock.advance(time.UnixMilli(1_800_000_000_000), time.Minute); !(factor >= 0 && factor <= 1) {
			t.Fatalf("the clock %+v fades by %v", s.clock, factor)
		}
		for _, v := range count([]*state{s}) {
			_, _, err := merge([]*state{s}, v.features, time.Minute)
			arrowtest.Must(t, err)
		}
		again, err := new(checkpoint).encode(s)
		arrowtest.Must(t, err)
		_, same, err := decodeCheckpoint(again)
		if err != nil || same.learned != s.learned || len(same.candidates) != len(s.candidates) {
			t.Fatalf("it does not survive another save: %v", err)
		}
	})
}
