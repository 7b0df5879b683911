package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	// leastExponent mirrors the kernel package.
	leastExponent = -200
	// taylorDegree leaves an error below 1e-14 for an argument within ±ln(2)/2.
	taylorDegree = 11
	// Adding 1.5·2⁵² rounds to a whole number, and leaves it in the low bits. The 1023 is the exponent's bias.
	rounder = 0x1.8p52 + 1023
)

// softmax makes three passes down a panel: for the greatest values, the exponentials and the quotients.
func softmax() {
	table, size := GLOBL("softmaxConstants", RODATA|NOPTR), 0
	constant := func(value float64) Mem {
		for range ymmBytes / 8 {
			DATA(size, U64(math.Float64bits(value)))
			size += 8
		}
		return table.Offset(size - ymmBytes)
	}
	least, log2e, ln2, round := constant(leastExponent), constant(math.Log2E), constant(math.Ln2), constant(rounder)
	taylor := make([]Mem, taylorDegree+1)
	for i := range taylor {
		taylor[i] = constant(1 / math.Gamma(float64(i+1)))
	}

	function("softmaxAVX2", "func(panel []float64, n, step int)")
	panel, n, step := base("panel"), Load(Param("n"), GP64()), Load(Param("step"), GP64())
	eachHalfRow := func(label string, visit func(half int, values Mem)) {
		row := copyOf(panel)
		repeat(label, copyOf(n), func() {
			for half := range 2 {
				visit(half, at(row, half*ymmBytes))
			}
			LEAQ(Mem{Base: row, Index: step, Scale: 8}, row)
		})
	}
	greatest, sums := [2]reg.VecVirtual{YMM(), YMM()}, [2]reg.VecVirtual{YMM(), YMM()}
	for half := range 2 {
		VMOVUPD(at(panel, half*ymmBytes), greatest[half])
		VXORPD(sums[half], sums[half], sums[half])
	}
	eachHalfRow("greatest", func(half int, values Mem) { VMAXPD(values, greatest[half], greatest[half]) })
	eachHalfRow("exponential", func(half int, values Mem) {
		// eˣ = 2ᵏ·eʳ, for the whole number k nearest to x/ln 2.
		x, power, k, y := YMM(), YMM(), YMM(), YMM()
		VMOVUPD(values, x)
		VSUBPD(greatest[half], x, x)
		VMAXPD(least, x, x)
		VMOVUPD(round, power)
		VFMADD231PD(log2e, x, power)
		VSUBPD(round, power, k)
		VFNMADD231PD(ln2, k, x)
		// The odd and the even terms are summed apart, which halves the wait for each step.
		square, even := YMM(), YMM()
		VMULPD(x, x, square)
		VMOVUPD(taylor[taylorDegree], y)
		VMOVUPD(taylor[taylorDegree-1], even)
		for i := taylorDegree - 2; i > 0; i -= 2 {
			VFMADD213PD(taylor[i], square, y)
			VFMADD213PD(taylor[i-1], square, even)
		}
		VFMADD213PD(even, x, y)
		VPSLLQ(Imm(52), power, power)
		VMULPD(power, y, y)
		VADDPD(y, sums[half], sums[half])
		VMOVUPD(y, values)
	})
	for _, sum := range sums {
		one := YMM()
		VMOVUPD(taylor[0], one)
		VDIVPD(sum, one, sum)
	}
	eachHalfRow("quotient", func(half int, values Mem) {
		y := YMM()
		VMULPD(values, sums[half], y)
		VMOVUPD(y, values)
	})
	finish()
}
