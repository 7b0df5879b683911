// Package stats keeps the running mean and covariance of each class in a stream
// of labelled rows.
//
// A [Set] learns rows with [Set.Add] or [AddBatch], in batches of any size, and
// gives a class's [Moments] on request. Sets that learned different rows combine
// with [Set.Merge], so a stream can be split over goroutines or machines.
// [Set.Fade] lowers the weight of the past. [Set.MarshalBinary] saves a set.
// Package projector fits a projection from one.
//
// With [Set.KeepSample], a set also keeps a bounded random sample of each class's
// rows, which merges, fades and is saved with the moments.
//
// # Method
//
// A class keeps its weight n, its mean μ and its centred sum of squares M in
// float64. Rows are gathered into a block; a block of m rows with mean b and
// centred sum B is then taken in by the update of Welford and Chan:
//
//	δ = b − μ
//	M ← M + B + δδᵀ·nm/(n+m)
//	μ ← μ + δ·m/(n+m)
//	n ← n + m
//
// Merging is the same update. Raw sums of squares are never formed and the mean
// carries its own rounding error, so features far from zero lose no accuracy.
// Batching, order and merging change only the last digits.
//
// # Cost
//
// With d features a row takes about d² floating-point operations, and allocates
// only if it enters the sample. A class's moments take at most [ClassBytes] of memory.
// The package does no I/O, reads no clock and starts no goroutine.
package stats
