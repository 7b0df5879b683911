package kernel

import "unsafe"

const (
	// lanes is the width of a panel and the height of a tile: one cache line of float64.
	lanes = 8
	// tilePanels is the most panels in a tile. Three fill 24 of AVX-512's 32 registers.
	tilePanels = 3
)

// Float is a type that features arrive in.
type Float interface{ float32 | float64 }

// steps places the operands of a tile product, in elements:
//
//	A(i, k)    = a[i*aRow + k*aDepth]
//	B(k, p, j) = b[k*bDepth + p*bPanel + j]
//	C(i, p, j) = c[i*cRow + p*cPanel + j]
//
// The assembly reads these fields by position.
type steps struct {
	aRow, aDepth   int
	bDepth, bPanel int
	cRow, cPanel   int
}

// A tileFunc takes steps as an array, so that the generator need not know the type.
type tileFunc = func(c, a, b []float64, depth int, s *[6]int)

// routines is one instruction set's version of every inner loop. The assembly
// checks no bounds, so only the wrappers in this file call it.
type routines struct {
	name string
	// tile[n-1] does C(i, p, j) += Σ A(i, k)·B(k, p, j) over n panels, for depth ≥ 1.
	tile [tilePanels]tileFunc
	// shift does dst[p*step+j] = src[p*lanes+j] − origin[p*lanes+j] over whole panels.
	shift32 func(dst []float64, step int, src []float32, origin []float64)
	shift64 func(dst []float64, step int, src, origin []float64)
	// bounded reports whether every |x| ≤ limit, over whole panels.
	bounded32 func(x []float32, limit float32) bool
	bounded64 func(x []float64, limit float64) bool
	// center subtracts from each column of a panel its mean, and stores the means.
	center func(panel []float64, mean *[lanes]float64)
}

// active is changed only by tests.
var active = supported()[0]

// Name returns the instruction set in use: "avx512", "avx2" or "portable".
func Name() string { return active.name }

func addTile(c, a, b []float64, panels, depth int, s *steps) {
	const last = lanes - 1
	_ = a[last*s.aRow+(depth-1)*s.aDepth]
	_ = b[(depth-1)*s.bDepth+(panels-1)*s.bPanel+last]
	_ = c[last*s.cRow+(panels-1)*s.cPanel+last]
	active.tile[panels-1](c, a, b, depth, (*[6]int)(unsafe.Pointer(s)))
}

// shift writes src − origin to dst, whose panels start step elements apart.
func shift[T Float](dst []float64, step int, src []T, origin []float64) {
	whole := len(src) &^ (lanes - 1)
	if whole > 0 {
		_, _ = dst[(whole/lanes-1)*step+lanes-1], origin[whole-1]
		if isSingle[T]() {
			active.shift32(dst, step, as[float32](src[:whole]), origin)
		} else {
			active.shift64(dst, step, as[float64](src[:whole]), origin)
		}
	}
	for j, x := range src[whole:] {
		dst[whole/lanes*step+j] = float64(x) - origin[whole+j]
	}
}

// Limit is the largest magnitude that can be learned: the squares of 2⁶³
// differences between such values still sum to a finite float64.
const Limit = 1e140

// Bounded reports whether every value is a number no larger in magnitude than [Limit].
func Bounded[T Float](x []T) bool {
	const maxFloat32 = 0x1p127 * (2 - 0x1p-23)
	whole := len(x) &^ (lanes - 1)
	if isSingle[T]() {
		return active.bounded32(as[float32](x[:whole]), maxFloat32) && boundedPortable(as[float32](x[whole:]), maxFloat32)
	}
	return active.bounded64(as[float64](x[:whole]), Limit) && boundedPortable(as[float64](x[whole:]), Limit)
}

// isSingle is resolved by the compiler, unlike a type switch.
func isSingle[T Float]() bool { return unsafe.Sizeof(T(0)) == 4 }

// as gives x its concrete type, which the caller has found with isSingle.
func as[U, T Float](x []T) []U {
	return unsafe.Slice((*U)(unsafe.Pointer(unsafe.SliceData(x))), len(x))
}

func panelsFor(columns int) int { return (columns + lanes - 1) / lanes }
