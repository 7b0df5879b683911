package pipeline

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/projector/online"
)

var fading = online.Options{HalfLife: time.Minute, SampleRows: 10}

func sampleCheckpoint(t testing.TB) (*state, []byte) {
	s, now := newState(7), time.UnixMilli(1_800_000_000_000)
	c, err := s.admit([]string{"x", "y"}, fading)
	arrowtest.Must(t, err)
	for i := range 4 {
		_, err := online.AddBatch(c.learner, []float64{1, float64(i), 3, 4}, []int32{0, 1}, []string{"a", "b"}, now.Add(time.Duration(i)*time.Second))
		arrowtest.Must(t, err)
		s.learned, c.messages = s.learned+1, c.messages+1
	}
	_, err = s.admit([]string{"x", "y", "z"}, fading)
	arrowtest.Must(t, err)
	s.passedOver = true
	payload, err := (&checkpoint{Published: 8, Older: []stored{{"checkpoint/0/OLD", 0, 2}}}).encode(s)
	arrowtest.Must(t, err)
	return s, payload
}

func TestCheckpointHoldsTheWholeState(t *testing.T) {
	want, payload := sampleCheckpoint(t)
	c, got, err := decodeCheckpoint(payload, fading)
	arrowtest.Must(t, err)
	if got.first != 7 || got.learned != 11 || !got.passedOver || got.fixed || c.Published != 8 ||
		!reflect.DeepEqual(count([]*state{got}), count([]*state{want})) {
		t.Errorf("got %+v", c)
	}
}

func TestCutCheckpointIsUnreadableAndNoRefusal(t *testing.T) {
	_, payload := sampleCheckpoint(t)
	for size := range payload {
		if _, _, err := decodeCheckpoint(payload[:size], fading); err == nil || errors.Is(err, ErrRefused) {
			t.Fatalf("the first %d bytes give %v", size, err)
		}
	}
}

func TestLaterFormatsAreRefusedAndNotPassedOver(t *testing.T) {
	_, payload := sampleCheckpoint(t)
	_, _, checkpointErr := decodeCheckpoint(bytes.Replace(payload, []byte(`"format":2`), []byte(`"format":3`), 1), fading)

	chunk := record{name: "model/ID", payload: []byte(`{"format":3}`)}.chunks("ID", Topic{}, 0)[0]
	modelErr := newModelLog(nil, "klproj", nil, nil).apply(chunk)
	chunk.Headers[0].Value = []byte("3")
	_, chunkErr := new(assembler).add(chunk)

	for _, err := range []error{checkpointErr, modelErr, chunkErr} {
		if arrowtest.Refused(t, err, "format", "3"); !errors.Is(err, ErrRefused) {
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
		_, s, err := decodeCheckpoint(payload, fading)
		if err != nil {
			return
		}
		now := time.UnixMilli(1_800_000_000_000)
		for _, c := range s.candidates {
			_, err := c.learner.Add("a", make([]float64, len(c.features)), now)
			arrowtest.Must(t, err)
		}
		for _, v := range count([]*state{s}) {
			_, err := merge([]*state{s}, v.features, fading, now)
			arrowtest.Must(t, err)
		}
		again, err := new(checkpoint).encode(s)
		arrowtest.Must(t, err)
		_, same, err := decodeCheckpoint(again, fading)
		if err != nil || same.learned != s.learned || len(same.candidates) != len(s.candidates) {
			t.Fatalf("it does not survive another save: %v", err)
		}
	})
}
