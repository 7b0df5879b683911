package kernel

import "unsafe"

var portable = &routines{
	name:        "portable",
	tile:        [tilePanels]tileFunc{tilePortable(1), tilePortable(2), tilePortable(3)},
	row:         func(c *[lanes]float64, a, b []float64) { addPanelRow(c, a, b, len(a), 1, lanes) },
	gather32:    gatherPortable[float32],
	gather64:    gatherPortable[float64],
	transpose32: transposePortable[[4]byte],
	transpose64: transposePortable[[8]byte],
	bounded32:   boundedPortable[float32],
	bounded64:   boundedPortable[float64],
	inside32:    insidePortable[float32],
	inside64:    insidePortable[float64],
	softmax:     func(panel []float64, n, step int) { softmaxPortable(panel, n, step, lanes) },
	narrow:      narrowPortable,
	center:      centerPortable,
}

func tilePortable(panels int) tileFunc {
	return func(c, a, b []float64, depth int, fields *[6]int) {
		s := steps{fields[0], fields[1], fields[2], fields[3], fields[4], fields[5]}
		for p := range panels {
			for i := range lanes {
				addPanelRow((*[lanes]float64)(c[i*s.cRow+p*s.cPanel:]), a[i*s.aRow:], b[p*s.bPanel:], depth, s.aDepth, s.bDepth)
			}
		}
	}
}

// addPanelRow names its eight sums because the compiler keeps no array in registers.
func addPanelRow(c *[lanes]float64, a, b []float64, depth, aStep, bStep int) {
	var s0, s1, s2, s3, s4, s5, s6, s7 float64
	for ai, bi := 0, 0; depth > 0; ai, bi, depth = ai+aStep, bi+bStep, depth-1 {
		x, y := a[ai], b[bi:bi+lanes:bi+lanes]
		s0 += x * y[0]
		s1 += x * y[1]
		s2 += x * y[2]
		s3 += x * y[3]
		s4 += x * y[4]
		s5 += x * y[5]
		s6 += x * y[6]
		s7 += x * y[7]
	}
	*c = [lanes]float64{c[0] + s0, c[1] + s1, c[2] + s2, c[3] + s3, c[4] + s4, c[5] + s5, c[6] + s6, c[7] + s7}
}

func gatherPortable[T Float](dst []float64, rowStep, panelStep int, src []T, index []int32, origin []float64) {
	for i, row := range index {
		for p := range len(origin) / lanes {
			to, by := (*[lanes]float64)(dst[i*rowStep+p*panelStep:]), (*[lanes]float64)(origin[p*lanes:])
			for j, x := range (*[lanes]T)(src[int(row)*len(origin)+p*lanes:]) {
				to[j] = float64(x) - by[j]
			}
		}
	}
}

// transposePortable moves values of V's size, for any number of columns and rows.
func transposePortable[V [4]byte | [8]byte](dst []byte, rowBytes int, columns [][]byte, start, end int) {
	size := len(*new(V))
	for j, column := range columns {
		for i := start; i < end; i++ {
			to, from := dst[i*rowBytes+j*size:][:size], column[i*size:][:size]
			*(*V)(unsafe.Pointer(&to[0])) = *(*V)(unsafe.Pointer(&from[0]))
		}
	}
}

func boundedPortable[T Float](x []T, limit T) bool {
	for _, v := range x {
		if within := v >= -limit && v <= limit; !within { // NaN fails both
			return false
		}
	}
	return true
}

func insidePortable[T Float](rows []T, n int, low, high []float64) int {
	for i := range n {
		for j, x := range rows[i*len(low):][:len(low)] {
			if within := float64(x) >= low[j] && float64(x) <= high[j]; !within {
				return i
			}
		}
	}
	return n
}

func narrowPortable(dst []float32, step int, src []float64) {
	width := len(src) / lanes
	for i := range lanes {
		narrowRow(dst[i*step:][:width], src[i*width:])
	}
}

func narrowRow(dst []float32, src []float64) {
	for j, v := range src[:len(dst)] {
		dst[j] = float32(v)
	}
}

func centerPortable(panel []float64, mean *[lanes]float64) {
	*mean = [lanes]float64{}
	for i, v := range panel {
		mean[i%lanes] += v
	}
	for j := range mean {
		mean[j] /= float64(len(panel) / lanes)
	}
	for i := range panel {
		panel[i] -= mean[i%lanes]
	}
}
