//go:build interop

package kafkago

import (
	"errors"
	"testing"

	"github.com/segmentio/kafka-go/compress"

	"github.com/klproj/klproj/pipeline"
)

// It is behind the tag only because it takes a gigabyte of memory.
func TestBatchThatInflatesPastTheLimitIsRefused(t *testing.T) {
	batch := encoded(t, 0, compress.Zstd, repeated(1, maxInflated))
	if err := new(decoder).decode(place{}, 0, batch, nil); !errors.Is(err, pipeline.ErrRefused) {
		t.Fatalf("got the error %v", err)
	}
}
