package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const ymmBytes = 32

// shift widens src to float64 and subtracts origin, for at least one panel.
func shift(bits int) {
	function(fmt.Sprint("shiftAVX2f", bits), fmt.Sprintf("func(dst []float64, step int, src []float%d, origin []float64)", bits))
	dst, src, origin, step := base("dst"), base("src"), base("origin"), Load(Param("step"), GP64())
	repeat("panel", panelsIn("src"), func() {
		for half := range 2 {
			x := YMM()
			if bits == 32 {
				VCVTPS2PD(at(src, half*ymmBytes/2), x)
			} else {
				VMOVUPD(at(src, half*ymmBytes), x)
			}
			VSUBPD(at(origin, half*ymmBytes), x, x)
			VMOVUPD(x, at(dst, half*ymmBytes))
		}
		ADDQ(Imm(uint64(bits)), src) // 8 lanes of bits/8 bytes
		ADDQ(Imm(panelBytes), origin)
		LEAQ(Mem{Base: dst, Index: step, Scale: 8}, dst)
	})
	finish()
}

// bounded reports whether no |x| is above limit or NaN.
func bounded(bits int) {
	const notLessOrEqual = 0x16 // and true for NaN
	broadcast, shiftRight, compare := VBROADCASTSS, VPSRLD, VCMPPS
	if bits == 64 {
		broadcast, shiftRight, compare = VBROADCASTSD, VPSRLQ, VCMPPD
	}
	function(fmt.Sprint("boundedAVX2f", bits), fmt.Sprintf("func(x []float%d, limit float%[1]d) bool", bits))
	x, panels := base("x"), panelsIn("x")
	limit, magnitude, outside := YMM(), YMM(), YMM()
	broadcast(Load(Param("limit"), XMM()), limit)
	VPCMPEQD(magnitude, magnitude, magnitude)
	shiftRight(Imm(1), magnitude, magnitude)
	VPXOR(outside, outside, outside)
	TESTQ(panels, panels)
	JZ(LabelRef("done"))
	repeat("panel", panels, func() {
		for offset := 0; offset < bits; offset += ymmBytes {
			v := YMM()
			VPAND(at(x, offset), magnitude, v)
			compare(Imm(notLessOrEqual), limit, v, v)
			VPOR(v, outside, outside)
		}
		ADDQ(Imm(uint64(bits)), x)
	})
	Label("done")
	result := GP8()
	VPTEST(outside, outside)
	SETEQ(result)
	Store(result, ReturnIndex(0))
	finish()
}

// center subtracts the column means from a panel of at least one row.
func center() {
	function("centerAVX2", "func(panel []float64, mean *[8]float64)")
	panel, rows, out := base("panel"), panelsIn("panel"), Load(Param("mean"), GP64())
	means, count := []reg.VecVirtual{YMM(), YMM()}, YMM()
	eachRow := func(label string, visit func(half Mem, mean reg.VecVirtual)) {
		row := copyOf(panel)
		repeat(label, copyOf(rows), func() {
			for half, mean := range means {
				visit(at(row, half*ymmBytes), mean)
			}
			ADDQ(Imm(panelBytes), row)
		})
	}

	for _, v := range append(means, count) {
		VXORPD(v, v, v)
	}
	eachRow("sum", func(half Mem, sum reg.VecVirtual) { VADDPD(half, sum, sum) })
	VCVTSI2SDQ(rows, count.AsX(), count.AsX())
	VBROADCASTSD(count.AsX(), count)
	for half, mean := range means {
		VDIVPD(count, mean, mean)
		VMOVUPD(mean, at(out, half*ymmBytes))
	}
	eachRow("subtract", func(half Mem, mean reg.VecVirtual) {
		x := YMM()
		VMOVUPD(half, x)
		VSUBPD(mean, x, x)
		VMOVUPD(x, half)
	})
	finish()
}
