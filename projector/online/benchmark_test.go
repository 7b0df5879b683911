package online

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/klproj/klproj/stats"
)

// BenchmarkAdd sets the learner beside bare moments, which shows what sampling and screening cost.
func BenchmarkAdd(b *testing.B) {
	const d, n = 128, 4096
	rng, rows, class := rand.New(rand.NewPCG(1, 0)), make([]float32, n*d), make([]int32, n)
	var features, labels []string
	for i := range rows {
		rows[i], class[i/d] = float32(rng.NormFloat64()), rng.Int32N(10)
	}
	for j := range d {
		features = append(features, fmt.Sprint("x", j))
	}
	labels = features[:10]
	for _, size := range []int{1, 64, 1024} {
		run := func(name string, add func(rows []float32, class []int32)) {
			b.Run(fmt.Sprintf("%s/rows=%d", name, size), func(b *testing.B) {
				for i := 0; b.Loop(); i = (i + size) % n {
					add(rows[i*d:][:size*d], class[i:][:size])
				}
			})
		}
		set, l := must(stats.New(features)), must(New(features, Defaults(2)))
		run("moments", func(rows []float32, class []int32) { must(stats.AddFaded(set, rows, class, labels, 1)) })
		run("learner", func(rows []float32, class []int32) { must(AddBatch(l, rows, class, labels, today)) })
	}
}
