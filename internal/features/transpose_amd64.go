//go:build !purego

package features

import "unsafe"

// transposeBlocks does four columns for a positive multiple of four rows. The assembly checks no
// bounds, so this does.
func transposeBlocks[T float](dst []T, stride int, columns *[block][]byte, from, to int) {
	size := int(unsafe.Sizeof(T(0)))
	_ = dst[(to-1)*stride+block-1]
	for _, column := range columns {
		_ = column[to*size-1]
	}
	if first := unsafe.Pointer(&dst[from*stride]); size == 4 {
		transpose32(first, stride*size, columns, from*size, to*size)
	} else {
		transpose64(first, stride*size, columns, from*size, to*size)
	}
}

// These take their sizes in bytes.

//go:noescape
func transpose32(dst unsafe.Pointer, stride int, columns *[block][]byte, from, to int)

//go:noescape
func transpose64(dst unsafe.Pointer, stride int, columns *[block][]byte, from, to int)
