//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

// supported lists what this processor can run, fastest first.
// GODEBUG=cpu.avx512f=off or cpu.avx2=off shortens the list.
func supported() []*routines {
	if !cpu.X86.HasAVX2 || !cpu.X86.HasFMA {
		return []*routines{portable}
	}
	avx2 := routines{
		name:        "avx2",
		tile:        [tilePanels]tileFunc{tileAVX2x1, tileAVX2x2, tileAVX2x3},
		row:         rowAVX2,
		gather32:    gatherAVX2f32,
		gather64:    gatherAVX2f64,
		transpose32: transposeAVX2f32,
		transpose64: transposeAVX2f64,
		bounded32:   boundedAVX2f32,
		bounded64:   boundedAVX2f64,
		inside32:    insideAVX2f32,
		inside64:    insideAVX2f64,
		softmax:     softmaxAVX2,
		narrow:      narrowAVX2,
		center:      centerAVX2,
	}
	if !cpu.X86.HasAVX512F {
		return []*routines{&avx2, portable}
	}
	avx512 := avx2
	avx512.name, avx512.tile = "avx512", [tilePanels]tileFunc{tileAVX512x1, tileAVX512x2, tileAVX512x3}
	return []*routines{&avx512, &avx2, portable}
}
