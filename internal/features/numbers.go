package features

import (
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
)

var le = binary.LittleEndian

func kindOf[T float]() arrow.Type {
	if unsafe.Sizeof(T(0)) == 4 {
		return arrow.FLOAT32
	}
	return arrow.FLOAT64
}

// readNumbers converts n rows of a column into every stride'th element of dst.
func readNumbers[T float](dst []T, stride int, c *arrowipc.Column, start, n int) {
	kind, width := c.Field.Kind, c.Field.Width
	var data []byte
	if arrow.IsInteger(kind) || arrow.IsFloating(kind) {
		data = c.Data[start*width : (start+n)*width]
	}
	switch {
	case kind == kindOf[T]() && stride == 1:
		copy(arrow.GetBytes(dst[:n]), data)
	case kind == arrow.FLOAT32:
		for i := range n {
			dst[i*stride] = T(math.Float32frombits(le.Uint32(data[4*i:])))
		}
	case kind == arrow.FLOAT64:
		for i := range n {
			dst[i*stride] = T(math.Float64frombits(le.Uint64(data[8*i:])))
		}
	case kind == arrow.UINT8:
		for i, value := range data {
			dst[i*stride] = T(value)
		}
	case arrow.IsSignedInteger(kind):
		for i := range n {
			dst[i*stride] = T(c.Int(start + i))
		}
	default:
		for i := range n {
			dst[i*stride] = T(c.Number(start + i))
		}
		return
	}
	blankNulls(dst, stride, c, start, n)
}

func blankNulls[T float](dst []T, stride int, c *arrowipc.Column, start, n int) {
	for i := 0; c.Nulls > 0 && i < n; i++ {
		if c.IsNull(start + i) {
			dst[i*stride] = T(math.NaN())
		}
	}
}

func fillNaN[T float](dst []T, stride, n int) {
	for i := range n {
		dst[i*stride] = T(math.NaN())
	}
}
