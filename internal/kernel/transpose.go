package kernel

import "unsafe"

// Transpose writes the first n values of each column side by side, into rows of dst that
// start stride elements apart. A column holds values of T in this machine's byte order,
// and need not be aligned.
func Transpose[T Float](dst []T, stride int, columns [][]byte, n int) {
	if n == 0 || len(columns) == 0 {
		return
	}
	const groupBytes, stripRows = 32, 64 // a strip of rows stays in the cache while the columns go by
	size, fast, plain := 8, active.transpose64, portable.transpose64
	if isSingle[T]() {
		size, fast, plain = 4, active.transpose32, portable.transpose32
	}
	dst = dst[: (n-1)*stride+len(columns) : len(dst)]
	out, rowBytes := unsafe.Slice((*byte)(unsafe.Pointer(&dst[0])), len(dst)*size), stride*size
	if n < lanes {
		plain(out, rowBytes, columns, 0, n)
		return
	}
	for _, column := range columns {
		_ = column[n*size-1]
	}

	group := groupBytes / size
	whole, wholeRows := len(columns)/group*group, n&^(lanes-1)
	for start := 0; start < wholeRows; start += stripRows {
		end := min(start+stripRows, wholeRows)
		for j := 0; j < whole; j += group {
			fast(out[j*size:], rowBytes, columns[j:j+group], start, end)
		}
		plain(out[whole*size:], rowBytes, columns[whole:], start, end)
	}
	plain(out, rowBytes, columns, wholeRows, n)
}
