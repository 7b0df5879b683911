//go:build !amd64 || purego

package features

func transposeBlocks[T float](dst []T, stride int, columns *[block][]byte, from, to int) {
	transposeEach(dst, stride, columns[:], from, to)
}
