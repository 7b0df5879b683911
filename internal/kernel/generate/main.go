// Generate writes the kernel's amd64 assembly. It is a module of its own so that
// klproj does not depend on avo. Run it with "go generate ./internal/kernel".
package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These mirror the kernel package.
const (
	lanes      = 8
	tilePanels = 3
	panelBytes = lanes * 8
)

func main() {
	ConstraintExpr("!purego")
	for panels := 1; panels <= tilePanels; panels++ {
		tile(avx512, panels)
		tile(avx2, panels)
	}
	// The other routines are bound by memory, and wider registers would gain nothing.
	for _, bits := range []int{32, 64} {
		gather(bits)
		transpose(bits)
		bounded(bits)
		inside(bits)
	}
	row()
	narrow()
	center()
	softmax()
	Generate()
}

// function starts a routine that keeps none of its pointers.
func function(name, signature string) {
	TEXT(name, NOSPLIT, signature)
	Pragma("noescape")
}

func base(slice string) reg.Register   { return Load(Param(slice).Base(), GP64()) }
func length(slice string) reg.Register { return Load(Param(slice).Len(), GP64()) }

func at(pointer reg.Register, bytes int) Mem { return Mem{Base: pointer, Disp: bytes} }

func copyOf(r reg.Register) reg.Register {
	out := GP64()
	MOVQ(r, out)
	return out
}

// repeat runs body count times, at least once, and uses count up.
func repeat(label string, count reg.Register, body func()) {
	Label(label)
	body()
	DECQ(count)
	JNZ(LabelRef(label))
}

// panelsIn returns the number of whole panels in a slice.
func panelsIn(slice string) reg.Register {
	n := length(slice)
	SHRQ(Imm(3), n)
	return n
}

func finish() {
	VZEROUPPER()
	RET()
}
