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
// checks no bounds, so each routine has one caller, which does.
type routines struct {
	name string
	// tile[n-1] does C(i, p, j) += Σ A(i, k)·B(k, p, j) over n panels, for depth ≥ 1.
	tile [tilePanels]tileFunc
	// row is tile for one row of A and one packed panel of B, over a depth of len(a).
	row func(c *[lanes]float64, a, b []float64)
	// gather does dst[i*rowStep + p*panelStep + j] = src[index[i]*len(origin) + c] − origin[c],
	// where c = p*lanes + j, over the whole panels. There is at least one, and one row.
	gather32 func(dst []float64, rowStep, panelStep int, src []float32, index []int32, origin []float64)
	gather64 func(dst []float64, rowStep, panelStep int, src []float64, index []int32, origin []float64)
	// transpose writes values start to end of 32 bytes' worth of columns side by side, into
	// rows that are rowBytes apart. end − start is a positive multiple of lanes.
	transpose32, transpose64 func(dst []byte, rowBytes int, columns [][]byte, start, end int)
	// bounded reports whether every |x| ≤ limit, over whole panels.
	bounded32 func(x []float32, limit float32) bool
	bounded64 func(x []float64, limit float64) bool
	// inside counts the leading rows, of n ≥ 1, whose values are all from low to high. A row has
	// at least lanes values.
	inside32 func(rows []float32, n int, low, high []float64) int
	inside64 func(rows []float64, n int, low, high []float64) int
	// softmax replaces each column of one panel, whose n ≥ 1 rows are step apart, by its softmax.
	softmax func(panel []float64, n, step int)
	// narrow rounds lanes rows of whole panels to float32. The rows of dst are step apart, and
	// are written in order, so a row may overhang the next.
	narrow func(dst []float32, step int, src []float64)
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

// gather writes the rows of src that index names, at least one, less origin, to the panels of dst.
func gather[T Float](dst []float64, rowStep, panelStep int, src []T, index []int32, origin []float64) {
	d := len(origin)
	whole := d &^ (lanes - 1)
	var highest uint32 // a negative index is higher than any row
	for _, row := range index {
		highest = max(highest, uint32(row))
	}
	_ = src[int(highest)*d+d-1]
	if whole < d {
		for i, row := range index {
			to := dst[i*rowStep+whole/lanes*panelStep:]
			for j, x := range src[int(row)*d:][whole:d] {
				to[j] = float64(x) - origin[whole+j]
			}
		}
	}
	if whole == 0 {
		return
	}
	_ = dst[(len(index)-1)*rowStep+(whole/lanes-1)*panelStep+lanes-1]
	if isSingle[T]() {
		active.gather32(dst, rowStep, panelStep, as[float32](src), index, origin)
	} else {
		active.gather64(dst, rowStep, panelStep, as[float64](src), index, origin)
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

// Inside counts the leading rows in which each value j is from low[j] to high[j]. NaN never is.
func Inside[T Float](rows []T, low, high []float64) int {
	n, high := len(rows)/len(low), high[:len(low)]
	switch {
	case n == 0 || len(low) < lanes:
		return insidePortable(rows, n, low, high)
	case isSingle[T]():
		return active.inside32(as[float32](rows), n, low, high)
	default:
		return active.inside64(as[float64](rows), n, low, high)
	}
}

// isSingle is resolved by the compiler, unlike a type switch.
func isSingle[T Float]() bool { return unsafe.Sizeof(T(0)) == 4 }

// as gives x its concrete type, which the caller has found with isSingle.
func as[U, T Float](x []T) []U {
	return unsafe.Slice((*U)(unsafe.Pointer(unsafe.SliceData(x))), len(x))
}

func panelsFor(columns int) int { return (columns + lanes - 1) / lanes }
