//go:build !purego

#include "textflag.h"

// How many rows ahead the row movers prefetch.
#define AHEAD 32

// func Prefetch(p []byte)
TEXT ·Prefetch(SB), NOSPLIT, $0-24
	MOVQ p_base+0(FP), SI
	MOVQ p_len+8(FP), CX

line:
	PREFETCHT1 (SI)
	ADDQ       $64, SI
	SUBQ       $64, CX
	JG         line
	RET

// MOVEROWS moves CX rows of DX bytes between the addresses listed at BX, which
// it loads into SI, and the packed rows at DI. The last 16 bytes of a row may
// overlap those before.
#define MOVEROWS(from, to) \
	LEAQ       -16(DX), R8          \
row:                                    \
	CMPQ       CX, $AHEAD           \
	JLE        move                 \
	MOVQ       (8*AHEAD)(BX), AX    \
	PREFETCHT0 (AX)                 \
	PREFETCHT0 -1(AX)(DX*1)         \
move:                                   \
	MOVQ       (BX), SI             \
	XORL       AX, AX               \
part:                                   \
	MOVOU      (from)(AX*1), X0     \
	MOVOU      X0, (to)(AX*1)       \
	ADDQ       $16, AX              \
	CMPQ       AX, R8               \
	JL         part                 \
	MOVOU      (from)(R8*1), X0     \
	MOVOU      X0, (to)(R8*1)       \
	ADDQ       DX, DI               \
	ADDQ       $8, BX               \
	DECQ       CX                   \
	JNZ        row

// func collectRows(dst []byte, rows []*byte, width int)
TEXT ·collectRows(SB), NOSPLIT, $0-56
	MOVQ dst_base+0(FP), DI
	MOVQ rows_base+24(FP), BX
	MOVQ rows_len+32(FP), CX
	MOVQ width+48(FP), DX
	MOVEROWS(SI, DI)
	RET

// func spreadRows(src []byte, places []*byte, width int)
TEXT ·spreadRows(SB), NOSPLIT, $0-56
	MOVQ src_base+0(FP), DI
	MOVQ places_base+24(FP), BX
	MOVQ places_len+32(FP), CX
	MOVQ width+48(FP), DX
	MOVEROWS(DI, SI)
	RET

// func gather4AVX2(dst, src *byte, n, width int, always, negative int32, lo, hi *[8]int32)
TEXT ·gather4AVX2(SB), NOSPLIT, $0-56
	MOVQ         dst+0(FP), DI
	MOVQ         src+8(FP), SI
	MOVQ         n+16(FP), CX
	MOVQ         width+24(FP), DX
	LEAQ         (DX)(DX*2), R8
	MOVL         always+32(FP), AX
	VMOVD        AX, X4
	VPBROADCASTD X4, Y4
	MOVL         negative+36(FP), AX
	VMOVD        AX, X5
	VPBROADCASTD X5, Y5
	VPCMPEQD     Y6, Y6, Y6
	VPSLLD       $31, Y6, Y7         // the greatest so far
	VPSRLD       $1, Y6, Y6          // the least

eight:
	LEAQ        (SI)(DX*4), BX
	VMOVD       (SI), X0
	VMOVD       (BX), X1
	VPINSRD     $1, (SI)(DX*1), X0, X0
	VPINSRD     $1, (BX)(DX*1), X1, X1
	VPINSRD     $2, (SI)(DX*2), X0, X0
	VPINSRD     $2, (BX)(DX*2), X1, X1
	VPINSRD     $3, (SI)(R8*1), X0, X0
	VPINSRD     $3, (BX)(R8*1), X1, X1
	VINSERTI128 $1, X1, Y0, Y0
	VMOVDQU     Y0, (DI)
	VPSRAD      $31, Y0, Y1
	VPAND       Y5, Y1, Y1
	VPXOR       Y4, Y0, Y0
	VPXOR       Y1, Y0, Y0
	VPMINSD     Y0, Y6, Y6
	VPMAXSD     Y0, Y7, Y7
	LEAQ        (SI)(DX*8), SI
	ADDQ        $32, DI
	SUBQ        $8, CX
	JNZ         eight

	MOVQ    lo+40(FP), AX
	VMOVDQU Y6, (AX)
	MOVQ    hi+48(FP), AX
	VMOVDQU Y7, (AX)
	VZEROUPPER
	RET

// func gather8AVX2(dst, src *byte, n, width int, always, negative int64, lo, hi *[4]int64)
TEXT ·gather8AVX2(SB), NOSPLIT, $0-64
	MOVQ         dst+0(FP), DI
	MOVQ         src+8(FP), SI
	MOVQ         n+16(FP), CX
	MOVQ         width+24(FP), DX
	LEAQ         (DX)(DX*2), R8
	VPBROADCASTQ always+32(FP), Y4
	VPBROADCASTQ negative+40(FP), Y5
	VPXOR        Y3, Y3, Y3
	VPCMPEQD     Y6, Y6, Y6
	VPSLLQ       $63, Y6, Y7         // the greatest so far
	VPSRLQ       $1, Y6, Y6          // the least

four:
	VMOVQ       (SI), X0
	VMOVQ       (SI)(DX*2), X1
	VPINSRQ     $1, (SI)(DX*1), X0, X0
	VPINSRQ     $1, (SI)(R8*1), X1, X1
	VINSERTI128 $1, X1, Y0, Y0
	VMOVDQU     Y0, (DI)
	VPCMPGTQ    Y0, Y3, Y1
	VPAND       Y5, Y1, Y1
	VPXOR       Y4, Y0, Y0
	VPXOR       Y1, Y0, Y0
	VPCMPGTQ    Y0, Y6, Y1
	VPCMPGTQ    Y7, Y0, Y2
	VPBLENDVB   Y1, Y0, Y6, Y6
	VPBLENDVB   Y2, Y0, Y7, Y7
	LEAQ        (SI)(DX*4), SI
	ADDQ        $32, DI
	SUBQ        $4, CX
	JNZ         four

	MOVQ    lo+48(FP), AX
	VMOVDQU Y6, (AX)
	MOVQ    hi+56(FP), AX
	VMOVDQU Y7, (AX)
	VZEROUPPER
	RET
