/* hook_entry.h and instructions.h for AArch64, where every instruction is one word. Each flush,
 * barrier and yield becomes a word that is never an instruction, and that holds what it stands for.
 */
#include "intercept/hook_entry.h"
#include "intercept/instructions.h"

#if defined(__aarch64__)

#include "base/escape.h"
#include "emulate/access.h"
#include "emulate/scheduler.h"
#include "sandbox/last_moment.h"
#include <sys/mman.h>
#include <unistd.h>

enum {
    TRAP = 0xc700, /* udf */
    REGISTER_MASK = 0x1f,
    TRAP_FLUSH = TRAP + 0x20,
    TRAP_BARRIER = TRAP + 0x40,
    TRAP_YIELD = TRAP + 0x60
};

/* dc cvac, cvap, cvadp and civac; dsb and dmb, unless they order only loads; yield. */
static uint32_t replacement_for(uint32_t word) {
    uint32_t option = word >> 8 & 0xf;
    if ((word & 0xfffff0e0) == 0xd50b7020 && (option == 10 || (option >= 12 && option <= 14))) {
        return TRAP_FLUSH | (word & REGISTER_MASK);
    }
    if ((word & 0xfffff0df) == 0xd503309f && option & 2) {
        return TRAP_BARRIER;
    }
    return word == 0xd503203f ? TRAP_YIELD : word;
}

/* No load has a hook, so a thread that spins would never yield. Hence none is preempted here. */
static bool carry_out(ucontext_t *context) {
    mcontext_t *registers = &context->uc_mcontext;
    uint32_t word = *(const uint32_t *)registers->pc;
    if ((word & ~REGISTER_MASK) == TRAP_FLUSH) {
        access_flush(EVENT_CLWB, (void *)registers->regs[word & REGISTER_MASK], 1);
    } else if (word == TRAP_BARRIER) {
        __sync_synchronize();
        access_fence(false);
    } else if (word == TRAP_YIELD) {
        scheduler_yield();
    } else {
        return false;
    }
    registers->pc += sizeof word;
    return true;
}

static void replace_in(uint32_t *start, size_t size) {
    char *page = (char *)round_down((uintptr_t)start, getpagesize());
    require(mprotect(page, (char *)start + size - page, PROT_READ | PROT_WRITE | PROT_EXEC) == 0,
            "change a library's code");
    for (uint32_t *word = start; word < start + size / sizeof *word; word++) {
        if (replacement_for(*word) != *word) {
            *word = replacement_for(*word);
            __builtin___clear_cache((char *)word, (char *)(word + 1));
        }
    }
}

void hook_entry_connect(const struct library *library) {
    last_moment_mend_instructions_with(carry_out);
    for (int index = 0; library->owner == OWNER_TARGET && index < library->elf.dlpi_phnum;
         index++) {
        const Elf64_Phdr *segment = &library->elf.dlpi_phdr[index];
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_X)) {
            replace_in((uint32_t *)(library->elf.dlpi_addr + segment->p_vaddr), segment->p_memsz);
        }
    }
}

void instructions_forget(void) {
}

#endif
