// Package kernel holds the arithmetic that the stage spends its time in: the
// covariance update, the projection and the refit's matrix products.
//
// All three are made of one routine, which adds a product to a tile of 8 rows
// and up to 3 panels, a panel being 8 adjacent columns. It exists in AVX-512,
// in AVX2 with FMA and in portable Go, and the best that the processor has is
// chosen at start. The routines that lay rows out for it are bound by memory, and
// go no further than AVX2. The build tag purego leaves all assembly out.
// Arithmetic is in float64 whatever the input's type.
//
// Shapes here come from the program, never from a message, so a wrong one
// panics. Nothing starts a goroutine.
package kernel

//go:generate go run -C generate . -pkg kernel -out ../routines_amd64.s -stubs ../routines_amd64.go
