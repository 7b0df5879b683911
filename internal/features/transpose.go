package features

import (
	"math"
	"unsafe"
)

// A block is the square of values that the vector routine turns at once.
const block = 4

// transpose writes n values of each column, which hold T and may be unaligned, side by side into
// rows that are stride apart.
func transpose[T float](dst []T, stride int, columns [][]byte, n int) {
	// A tile fills whole cache lines of the rows, and is small enough for them to stay in cache.
	const tileColumns, tileRows = 32, 64
	wholeRows, wholeColumns := n&^(block-1), len(columns)&^(block-1)
	for left := 0; left < wholeColumns && wholeRows > 0; left += tileColumns {
		for top := 0; top < wholeRows; top += tileRows {
			for j := left; j < min(left+tileColumns, wholeColumns); j += block {
				transposeBlocks(dst[j:], stride, (*[block][]byte)(columns[j:]), top, min(top+tileRows, wholeRows))
			}
		}
	}
	if wholeColumns < len(columns) {
		transposeEach(dst[wholeColumns:], stride, columns[wholeColumns:], 0, wholeRows)
	}
	transposeEach(dst, stride, columns, wholeRows, n)
}

// transposeEach does the rows from one index up to another, a value at a time.
func transposeEach[T float](dst []T, stride int, columns [][]byte, from, to int) {
	for i := from; i < to; i++ {
		row := dst[i*stride:][:len(columns)]
		for j, column := range columns {
			if unsafe.Sizeof(T(0)) == 4 {
				row[j] = T(math.Float32frombits(le.Uint32(column[4*i:])))
			} else {
				row[j] = T(math.Float64frombits(le.Uint64(column[8*i:])))
			}
		}
	}
}
