/* The part of the engine that is written in assembly. The rewriter in the Python package puts calls
 * to it where the compiler leaves no hook. Such a call can stand between any two instructions, so
 * it must keep every register and flag. */
#ifndef ARCH_H
#define ARCH_H

#define THUNK_COUNT 2048
#define THUNK_BYTES 16

/* Added to the kind of an instruction in a file that uses AVX, whose registers are slow to save. */
#define WIDE_VECTORS 0x1000000
#define FENCE_NUMBER 2
#define GAP_READ_NUMBER 10 /* INSTRUCTION_GAP_READ in instructions.h */

#ifndef __ASSEMBLER__

/* Thunk n calls on_thunk with n and the argument registers, then jumps where that says. */
extern const char thunks[];

#endif
#endif
