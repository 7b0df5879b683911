package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const ymmBytes = 32

// gather widens chosen rows to float64 and subtracts the origin.
func gather(bits int) {
	function(fmt.Sprint("gatherAVX2f", bits),
		fmt.Sprintf("func(dst []float64, rowStep, panelStep int, src []float%d, index []int32, origin []float64)", bits))
	dstRow, index, rowStep, panelStep := base("dst"), base("index"), Load(Param("rowStep"), GP64()), Load(Param("panelStep"), GP64())
	repeat("row", length("index"), func() {
		dst, src, origin, row := copyOf(dstRow), base("src"), base("origin"), GP64()
		MOVLQSX(at(index, 0), row)
		IMULQ(length("origin"), row)
		LEAQ(Mem{Base: src, Index: row, Scale: uint8(bits / 8)}, src)
		repeat("panel", panelsIn("origin"), func() {
			// A block has too many panels for the processor to follow each by itself.
			PREFETCHT0(at(dst, 2*panelBytes))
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
			LEAQ(Mem{Base: dst, Index: panelStep, Scale: 8}, dst)
		})
		ADDQ(Imm(4), index)
		LEAQ(Mem{Base: dstRow, Index: rowStep, Scale: 8}, dstRow)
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
		// This is the first look at a message, and the processor's own prefetch stops at each page.
		PREFETCHT0(at(x, 2048))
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

// inside counts the leading rows that lie between low and high.
func inside(bits int) {
	const notLessOrEqual, notGreaterOrEqual = 0x16, 0x19 // both true for NaN
	function(fmt.Sprint("insideAVX2f", bits), fmt.Sprintf("func(rows []float%d, n int, low, high []float64) int", bits))
	row, n, low, high, d := base("rows"), Load(Param("n"), GP64()), base("low"), base("high"), length("low")
	count, last, j, outside := GP64(), copyOf(d), GP64(), YMM()
	XORQ(count, count)
	SUBQ(Imm(lanes), last)
	VPXOR(outside, outside, outside)
	panel := func(j reg.Register) {
		values := Mem{Base: row, Index: j, Scale: uint8(bits / 8)}
		// This is the first look at a message, and the processor's own prefetch stops at each page.
		PREFETCHT0(values.Offset(2048))
		for half := range 2 {
			x, below := YMM(), YMM()
			if bits == 32 {
				VCVTPS2PD(values.Offset(half*ymmBytes/2), x)
			} else {
				VMOVUPD(values.Offset(half*ymmBytes), x)
			}
			VCMPPD(Imm(notGreaterOrEqual), Mem{Base: low, Index: j, Scale: 8, Disp: half * ymmBytes}, x, below)
			VCMPPD(Imm(notLessOrEqual), Mem{Base: high, Index: j, Scale: 8, Disp: half * ymmBytes}, x, x)
			VPOR(below, x, x)
			VPOR(x, outside, outside)
		}
	}
	repeat("row", n, func() {
		XORQ(j, j)
		Label("panel")
		CMPQ(j, last)
		JGE(LabelRef("last"))
		panel(j)
		ADDQ(Imm(lanes), j)
		JMP(LabelRef("panel"))
		Label("last")
		panel(last) // it overlaps the one before, unless the row is whole panels
		VPTEST(outside, outside)
		JNE(LabelRef("done"))
		INCQ(count)
		LEAQ(Mem{Base: row, Index: d, Scale: uint8(bits / 8)}, row)
	})
	Label("done")
	Store(count, ReturnIndex(0))
	finish()
}

// narrow rounds a tile's rows to float32.
func narrow() {
	function("narrowAVX2", "func(dst []float32, step int, src []float64)")
	dstRow, src, step, panels, rows := base("dst"), base("src"), Load(Param("step"), GP64()), panelsIn("src"), GP64()
	SHRQ(Imm(3), panels)
	MOVQ(U32(lanes), rows)
	repeat("row", rows, func() {
		dst := copyOf(dstRow)
		repeat("panel", copyOf(panels), func() {
			for half := range 2 {
				x := XMM()
				VCVTPD2PSY(at(src, half*ymmBytes), x)
				VMOVUPS(x, at(dst, half*ymmBytes/2))
			}
			ADDQ(Imm(panelBytes), src)
			ADDQ(Imm(panelBytes/2), dst)
		})
		LEAQ(Mem{Base: dstRow, Index: step, Scale: 4}, dstRow)
	})
	finish()
}

// center subtracts the column means from a panel of at least one row.
func center() {
	function("centerAVX2", "func(panel []float64, mean *[8]float64)")
	panel, rows, out := base("panel"), panelsIn("panel"), Load(Param("mean"), GP64())
	eachHalfRow := func(label string, visit func(i int, half Mem)) {
		row := copyOf(panel)
		unrolled(label, copyOf(rows), func(n int) {
			for i := range 2 * n {
				visit(i, at(row, i*ymmBytes))
			}
			ADDQ(U32(n*panelBytes), row)
		})
	}

	sums, count := newSums(), YMM()
	eachHalfRow("sum", func(i int, half Mem) { VADDPD(half, sums[i], sums[i]) })
	means := total(sums)
	VCVTSI2SDQ(rows, means[0].AsX(), count.AsX())
	VBROADCASTSD(count.AsX(), count)
	for half, mean := range means {
		VDIVPD(count, mean, mean)
		VMOVUPD(mean, at(out, half*ymmBytes))
	}
	eachHalfRow("subtract", func(i int, half Mem) {
		x := YMM()
		VMOVUPD(half, x)
		VSUBPD(means[i%2], x, x)
		VMOVUPD(x, half)
	})
	finish()
}

// row adds the product of one row and a packed panel to c.
func row() {
	function("rowAVX2", "func(c *[8]float64, a, b []float64)")
	c, a, b, sums := Load(Param("c"), GP64()), base("a"), base("b"), newSums()
	unrolled("depth", length("a"), func(n int) {
		for k := range n {
			x := YMM()
			VBROADCASTSD(at(a, 8*k), x)
			for i := 2 * k; i < 2*k+2; i++ {
				VFMADD231PD(at(b, i*ymmBytes), x, sums[i])
			}
		}
		ADDQ(U32(8*n), a)
		ADDQ(U32(n*panelBytes), b)
	})
	for half, sum := range total(sums) {
		VADDPD(at(c, half*ymmBytes), sum, sum)
		VMOVUPD(sum, at(c, half*ymmBytes))
	}
	finish()
}

// together is the rows of a panel in one step. Each has sums of its own, to hide the latency of adding.
const together = 4

// unrolled uses count up in steps of together, and then of one.
func unrolled(label string, count reg.Register, step func(n int)) {
	for _, n := range []int{together, 1} {
		loop := fmt.Sprint(label, n)
		Label(loop)
		CMPQ(count, Imm(uint64(n)))
		JLT(LabelRef(loop + "done"))
		step(n)
		SUBQ(Imm(uint64(n)), count)
		JMP(LabelRef(loop))
		Label(loop + "done")
	}
}

// newSums returns zeros for both halves of each row of a step.
func newSums() []reg.VecVirtual {
	sums := make([]reg.VecVirtual, 2*together)
	for i := range sums {
		sums[i] = YMM()
		VXORPD(sums[i], sums[i], sums[i])
	}
	return sums
}

// total adds the sums into the two halves of one row.
func total(sums []reg.VecVirtual) []reg.VecVirtual {
	for i, sum := range sums[2:] {
		VADDPD(sum, sums[i%2], sums[i%2])
	}
	return sums[:2]
}
