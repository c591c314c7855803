/* The processor-specific part of the worker: arch.S, and the rewriter in crashtest/assembly.py,
 * which puts calls to it where the compiler leaves none. */
#ifndef ARCH_H
#define ARCH_H

#define THUNK_COUNT 2048
#define THUNK_BYTES 16

/* Added to the kind of an instruction in a file that uses AVX, whose registers are slow to save. */
#define WIDE_VECTORS 0x1000000
#define GAP_READ_NUMBER 10

#ifndef __ASSEMBLER__
#include "base/base.h"
#include <elf.h>

#if defined(__x86_64__)
enum {
    ARGUMENT_REGISTERS = 6,
    RELOCATION_CALL = R_X86_64_JUMP_SLOT,
    RELOCATION_TABLE = R_X86_64_GLOB_DAT,
    RELOCATION_POINTER = R_X86_64_64
};
#elif defined(__aarch64__)
enum {
    ARGUMENT_REGISTERS = 8,
    RELOCATION_CALL = R_AARCH64_JUMP_SLOT,
    RELOCATION_TABLE = R_AARCH64_GLOB_DAT,
    RELOCATION_POINTER = R_AARCH64_ABS64
};
#else
#error "crashtest runs on x86-64 and aarch64"
#endif

/* The rewriter passes one of these, plus the size of the access times INSTRUCTION_SIZE_UNIT. */
enum instruction {
    INSTRUCTION_CLWB,
    INSTRUCTION_CLFLUSH,
    INSTRUCTION_FENCE,
    INSTRUCTION_STREAM,
    INSTRUCTION_LOCKED,
    INSTRUCTION_READ,
    INSTRUCTION_UPDATE,
    INSTRUCTION_PAUSE,
    INSTRUCTION_UNKNOWN,  /* reads or writes an unknown amount from the address */
    INSTRUCTION_ANYWHERE, /* the same, at addresses that are not known */
    /* These fill gaps in the compiler's hooks. They may repeat one, so no thread yields at them. */
    INSTRUCTION_GAP_READ = GAP_READ_NUMBER,
    INSTRUCTION_GAP_UPDATE,
    INSTRUCTION_REPEATED_READ,
    INSTRUCTION_REPEATED_WRITE,
    INSTRUCTION_SIZE_UNIT = 256
};

/* While this is 0, arch.S returns at once from a flush or fence. */
extern uint64_t persist_hooks_wanted;

/* Thunk n calls on_thunk with n and the argument registers, then jumps where that says. */
extern const char thunks[];

/* Called by arch.S, which keeps every register and flag. Only a repeated access has `repeats`. */
void on_instruction(void *address, uint32_t what, size_t repeats);
void *on_thunk(uint32_t number, void *const *arguments);

#endif
#endif
