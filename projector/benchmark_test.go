package projector

import "testing"

// BenchmarkDefaultFit is auto on a full sample of 128 features in 10 classes.
func BenchmarkDefaultFit(b *testing.B) {
	rng := seeded(1)
	set := draw(rng, 2000, randomNormals(rng, 10, 128, 0.15)...).sampledSet(6000)
	for name, dims := range map[string]int{"dims=2": 2, "dims=8": 8} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				fit(b, set, Options{Dims: dims})
			}
		})
	}
}
