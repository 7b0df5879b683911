package conformance

import (
	"fmt"
	"slices"
	"testing"

	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
)

// Run it with the tag interop, or the embedded broker's work is counted too.
func BenchmarkFetch(b *testing.B) {
	for _, valueBytes := range []int{1 << 10, 513 << 10} {
		b.Run(fmt.Sprint(valueBytes), func(b *testing.B) {
			const batches = 32
			cluster, err := kafkago.New(kafkatest.Settings(b))
			if err != nil {
				b.Fatal(err)
			}
			defer cluster.Close()
			topic := kafkatest.Name("speed")
			kafkatest.NewAdmin(b).CreateTopic(topic, 1)
			batch := slices.Repeat([]pipeline.Message{{Topic: topic, Value: []byte(noise(valueBytes))}}, 513<<10/valueBytes)
			for range batches {
				if err := cluster.Produce(b.Context(), batch); err != nil {
					b.Fatal(err)
				}
			}
			b.SetBytes(int64(batches * len(batch) * valueBytes))
			b.ReportAllocs()
			for b.Loop() {
				for offset := int64(0); offset < int64(batches*len(batch)); {
					fetched, err := cluster.Fetch(b.Context(), topic, 0, offset)
					if err != nil {
						b.Fatal(err)
					}
					offset = fetched.Next
					fetched.Release()
				}
			}
		})
	}
}
