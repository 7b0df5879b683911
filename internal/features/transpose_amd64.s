//go:build !purego

#include "textflag.h"

// SSE2 is on every amd64 processor, and is enough: memory sets the pace here.
// DI is the row being written and SI the stride; R8 to R11 are the columns, read at CX up to DX.

// func transpose32(dst unsafe.Pointer, stride int, columns *[4][]byte, from, to int)
TEXT ·transpose32(SB), NOSPLIT, $0-40
	MOVQ dst+0(FP), DI
	MOVQ stride+8(FP), SI
	MOVQ columns+16(FP), AX
	MOVQ from+24(FP), CX
	MOVQ to+32(FP), DX
	MOVQ 0(AX), R8
	MOVQ 24(AX), R9
	MOVQ 48(AX), R10
	MOVQ 72(AX), R11

fourRows:
	MOVUPS   (R8)(CX*1), X0
	MOVUPS   (R9)(CX*1), X1
	MOVUPS   (R10)(CX*1), X2
	MOVUPS   (R11)(CX*1), X3
	MOVAPS   X0, X4
	MOVAPS   X2, X5
	UNPCKLPS X1, X0          // a0 b0 a1 b1
	UNPCKHPS X1, X4          // a2 b2 a3 b3
	UNPCKLPS X3, X2          // c0 d0 c1 d1
	UNPCKHPS X3, X5          // c2 d2 c3 d3
	MOVAPS   X0, X1
	MOVAPS   X4, X3
	UNPCKLPD X2, X0          // a0 b0 c0 d0
	UNPCKHPD X2, X1
	UNPCKLPD X5, X4
	UNPCKHPD X5, X3
	MOVUPS   X0, (DI)
	MOVUPS   X1, (DI)(SI*1)
	LEAQ     (DI)(SI*2), DI
	MOVUPS   X4, (DI)
	MOVUPS   X3, (DI)(SI*1)
	LEAQ     (DI)(SI*2), DI
	ADDQ     $16, CX
	CMPQ     CX, DX
	JLT      fourRows
	RET

// func transpose64(dst unsafe.Pointer, stride int, columns *[4][]byte, from, to int)
TEXT ·transpose64(SB), NOSPLIT, $0-40
	MOVQ dst+0(FP), DI
	MOVQ stride+8(FP), SI
	MOVQ columns+16(FP), AX
	MOVQ from+24(FP), CX
	MOVQ to+32(FP), DX
	MOVQ 0(AX), R8
	MOVQ 24(AX), R9
	MOVQ 48(AX), R10
	MOVQ 72(AX), R11

twoRows:
	MOVUPS   (R8)(CX*1), X0
	MOVUPS   (R9)(CX*1), X1
	MOVUPS   (R10)(CX*1), X2
	MOVUPS   (R11)(CX*1), X3
	MOVAPS   X0, X4
	MOVAPS   X2, X5
	UNPCKLPD X1, X0           // a0 b0
	UNPCKHPD X1, X4           // a1 b1
	UNPCKLPD X3, X2           // c0 d0
	UNPCKHPD X3, X5           // c1 d1
	MOVUPS   X0, (DI)
	MOVUPS   X2, 16(DI)
	MOVUPS   X4, (DI)(SI*1)
	MOVUPS   X5, 16(DI)(SI*1)
	LEAQ     (DI)(SI*2), DI
	ADDQ     $16, CX
	CMPQ     CX, DX
	JLT      twoRows
	RET
