package kernel

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func benchmarkSets(b *testing.B, name string, flops int, run func()) {
	b.Helper()
	defer func(saved *routines) { active = saved }(active)
	for _, active = range supported() {
		b.Run(name+"/"+active.name, func(b *testing.B) {
			for b.Loop() {
				run()
			}
			b.ReportMetric(float64(flops)*float64(b.N)/float64(b.Elapsed().Nanoseconds()), "GFLOP/s")
		})
	}
}

func BenchmarkKernels(b *testing.B) {
	const rows, dims = 128, 8
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(r, c int) Matrix { return RowMajor(r, c, normals[float64](rng, r*c)) }
	for _, d := range []int{32, 128, 784} {
		block, sum := NewBlock(d, rows), NewTriangle(d)
		for range rows {
			Append(block, normals[float32](rng, d), []int32{0})
		}
		benchmarkSets(b, fmt.Sprint("covariance/", d), rows*d*(d+1), func() { sum.AddProducts(block) })

		affine := NewAffine(random(dims, d), normals[float64](rng, d))
		x, y := normals[float32](rng, rows*d), make([]float32, rows*dims)
		benchmarkSets(b, fmt.Sprint("project/", d), 2*rows*d*dims, func() { Project(affine, y, x) })

		square, product, thin, thinProduct := random(d, d), random(d, d), random(dims, d), random(dims, d)
		benchmarkSets(b, fmt.Sprint("square/", d), 2*d*d*d, func() { Mul(product, square, square) })
		benchmarkSets(b, fmt.Sprint("thin/", d), 2*dims*d*d, func() { Mul(thinProduct, thin, square) })
	}
}
