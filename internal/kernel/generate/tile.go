package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// An instructionSet says how much of a tile fits in the registers at once.
type instructionSet struct {
	name         string
	vector       func() reg.VecVirtual
	vectorBytes  int
	rows, across int // of the sums held: rows × across vectors
}

var (
	avx512 = instructionSet{"AVX512", ZMM, 64, 8, 3}
	avx2   = instructionSet{"AVX2", YMM, 32, 4, 3}
)

// The fields of the kernel's steps, in order.
const (
	aRow = iota
	aDepth
	bDepth
	bPanel
	cRow
	cPanel
)

// tile writes C += A·B for 8 rows and the given panels, in as many passes as the registers need.
func tile(set instructionSet, panels int) {
	function(fmt.Sprintf("tile%sx%d", set.name, panels), "func(c, a, b []float64, depth int, s *[6]int)")
	vectors := panels * panelBytes / set.vectorBytes
	across := set.across
	if vectors == 4 {
		across = 2 // 3 + 1 would leave the last pass too few sums to hide the latency
	}
	for row := 0; row < lanes; row += set.rows {
		for vector := 0; vector < vectors; vector += across {
			pass{set, row, vector, min(across, vectors-vector)}.write()
		}
	}
	finish()
}

// A pass sums part of a tile over the whole depth.
type pass struct {
	set                         instructionSet
	firstRow, firstVector, wide int
}

func (p pass) write() {
	Commentf("Rows from %d, vectors from %d.", p.firstRow, p.firstVector)
	sums := make([][]reg.VecVirtual, p.set.rows)
	// C has usually left the cache, and has the whole loop in which to come back.
	p.eachOfC(func(i, _ int, c Mem) {
		PREFETCHT0(c)
		sum := p.set.vector()
		p.zero(sum)
		sums[i] = append(sums[i], sum)
	})

	a, b, depth := base("a"), base("b"), Load(Param("depth"), GP64())
	row, panel, aStep, bStep := step(aRow), step(bPanel), step(aDepth), step(bDepth)
	if p.firstRow > 0 {
		LEAQ(Mem{Base: a, Index: row, Scale: uint8(p.firstRow)}, a)
	}
	threeRows, lower := GP64(), GP64()
	LEAQ(Mem{Base: row, Index: row, Scale: 2}, threeRows)
	if p.set.rows > 4 {
		LEAQ(Mem{Base: a, Index: row, Scale: 4}, lower)
	}

	repeat(fmt.Sprintf("row%dvector%d", p.firstRow, p.firstVector), depth, func() {
		bs := make([]reg.VecVirtual, p.wide)
		for v := range bs {
			bs[v] = p.set.vector()
			VMOVUPD(p.vectorAt(b, panel, v), bs[v])
		}
		for i := range sums {
			element := Mem{Base: a}
			if i >= 4 {
				element.Base = lower
			}
			switch i % 4 {
			case 1, 2:
				element = element.Idx(row, uint8(i%4))
			case 3:
				element = element.Idx(threeRows, 1)
			}
			x := p.set.vector()
			VBROADCASTSD(element, x)
			for v := range bs {
				VFMADD231PD(bs[v], x, sums[i][v])
			}
		}
		ADDQ(aStep, a)
		if p.set.rows > 4 {
			ADDQ(aStep, lower)
		}
		ADDQ(bStep, b)
	})

	p.eachOfC(func(i, v int, c Mem) {
		VADDPD(c, sums[i][v], sums[i][v])
		VMOVUPD(sums[i][v], c)
	})
}

// zero keeps to AVX-512F, which has no VXORPD.
func (p pass) zero(v reg.VecVirtual) {
	if p.set.vectorBytes == 64 {
		VPXORQ(v, v, v)
	} else {
		VXORPD(v, v, v)
	}
}

func (p pass) eachOfC(visit func(i, v int, c Mem)) {
	c, row, panel := base("c"), step(cRow), step(cPanel)
	if p.firstRow > 0 {
		LEAQ(Mem{Base: c, Index: row, Scale: uint8(p.firstRow)}, c)
	}
	for i := range p.set.rows {
		if i > 0 {
			ADDQ(row, c)
		}
		for v := range p.wide {
			visit(i, v, p.vectorAt(c, panel, v))
		}
	}
}

// vectorAt addresses the pass's vector v in a row of panels.
func (p pass) vectorAt(row, panelStep reg.Register, v int) Mem {
	bytes := (p.firstVector + v) * p.set.vectorBytes
	m := at(row, bytes%panelBytes)
	if panel := bytes / panelBytes; panel > 0 {
		m = m.Idx(panelStep, uint8(panel))
	}
	return m
}

// step loads a field of steps, in bytes.
func step(field int) reg.Register {
	r := Load(Param("s"), GP64())
	MOVQ(at(r, 8*field), r)
	SHLQ(Imm(3), r)
	return r
}
