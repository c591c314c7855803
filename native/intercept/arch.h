/* The part of the engine that is written in assembly: the ways in that keep every register. */
#ifndef ARCH_H
#define ARCH_H

#define THUNK_COUNT 2048
#define THUNK_BYTES 16

#define MASKS_OFFSET (32 * 64) /* in struct vectors */
#define KIND_MASK 31           /* these are of struct hook */
#define SIZE_SHIFT 5
#define LAST_PLAIN_KIND 2

#ifndef __ASSEMBLER__

/* Thunk n calls on_thunk with n and the argument registers, then jumps where that says. */
extern const char thunks[];

/* A translation's hooks call one of these, which calls on_instruction. Wide vector registers are
 * slow to save, so it is the narrowest that will do. */
extern const char hook_for_16_bytes[];
extern const char hook_for_32_bytes[];
extern const char hook_for_64_bytes[];

#endif
#endif
