package features

import (
	"math"
	"unsafe"
)

// transpose writes n values of each column, which hold T and may be unaligned, side by side into
// rows that are stride apart.
func transpose[T float](dst []T, stride int, columns [][]byte, n int) {
	const tile = 64 // rows, few enough for their cache lines to stay while the columns go by
	for start := 0; start < n; start += tile {
		for j, column := range columns {
			for i := start; i < min(start+tile, n); i++ {
				dst[i*stride+j] = load[T](column, i)
			}
		}
	}
}

func load[T float](column []byte, i int) T {
	if unsafe.Sizeof(T(0)) == 4 {
		return T(math.Float32frombits(le.Uint32(column[4*i:])))
	}
	return T(math.Float64frombits(le.Uint64(column[8*i:])))
}
