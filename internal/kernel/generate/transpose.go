package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// transpose turns one register's width of columns into rows. Each step loads 16 bytes
// of every column, the later columns into the registers' upper halves, and then
// transposes within the halves.
func transpose(bits int) {
	const sliceHeader = 24
	function(fmt.Sprint("transposeAVX2f", bits), "func(dst []byte, rowBytes int, columns [][]byte, start, end int)")
	size, half := bits/8, 128/bits
	dst, rowBytes, headers := base("dst"), Load(Param("rowBytes"), GP64()), base("columns")
	columns := make([]reg.Register, 2*half)
	for j := range columns {
		columns[j] = GP64()
		MOVQ(at(headers, j*sliceHeader), columns[j])
	}
	row := Load(Param("start"), GP64())
	skipped := copyOf(row)
	IMULQ(rowBytes, skipped)
	ADDQ(skipped, dst)
	end := Load(Param("end"), GP64())

	Label("rows")
	for _, column := range columns { // for the next strip of rows
		PREFETCHT0(Mem{Base: column, Index: row, Scale: uint8(size), Disp: 64 * size})
	}
	for step := range lanes / half {
		v := make([]reg.VecVirtual, half)
		for j := range v {
			v[j] = YMM()
			VMOVUPS(Mem{Base: columns[j], Index: row, Scale: uint8(size), Disp: 16 * step}, v[j].AsX())
			VINSERTF128(Imm(1), Mem{Base: columns[j+half], Index: row, Scale: uint8(size), Disp: 16 * step}, v[j], v[j])
		}
		if bits == 32 {
			a, b := interleave(VUNPCKLPS, VUNPCKHPS, v[0], v[1])
			c, d := interleave(VUNPCKLPS, VUNPCKHPS, v[2], v[3])
			v[0], v[1] = interleave(VUNPCKLPD, VUNPCKHPD, a, c)
			v[2], v[3] = interleave(VUNPCKLPD, VUNPCKHPD, b, d)
		} else {
			v[0], v[1] = interleave(VUNPCKLPD, VUNPCKHPD, v[0], v[1])
		}
		for _, values := range v {
			VMOVUPS(values, at(dst, 0))
			ADDQ(rowBytes, dst)
		}
	}
	ADDQ(Imm(lanes), row)
	CMPQ(row, end)
	JLT(LabelRef("rows"))
	finish()
}

func interleave(low, high func(...Op), x, y reg.VecVirtual) (first, second reg.VecVirtual) {
	first, second = YMM(), YMM()
	low(y, x, first)
	high(y, x, second)
	return first, second
}
