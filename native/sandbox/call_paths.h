/* Finds the call path in the target that led to the running code.
 *
 * The search tells call paths apart by their innermost SITE_DEPTH frames, which are quick to find.
 * A report needs the whole stack, since the user's own line may lie beneath many frames of the
 * standard library. The further frames are a chain of sites in the trace, the "callers". */
#ifndef CALL_PATHS_H
#define CALL_PATHS_H

#include "base/base.h"
#include <ucontext.h>

enum {
    STACK_FRAMES = 16 * SITE_DEPTH /* the most that are looked at */
};

void call_paths_init(void);

/* Whether the present request wants whole stacks. If not, the callers are always 0. */
void call_paths_configure(bool whole);
bool call_paths_are_whole(void);

/* The running thread's frames, innermost first. */
struct stack {
    struct frame {
        uintptr_t address;    /* to which its call returns, or one past where a signal struck */
        const uintptr_t *top; /* its stack pointer, just beneath which that address lies */
    } frames[STACK_FRAMES];
    int count;
};

/* Fill in the frames with the unwinder. Given a signal's context, they start where that struck. */
void call_paths_unwind(struct stack *stack, ucontext_t *context);

/* Fill in the target's frames on the present stack, or among those given, and return the site of
 * their callers. */
uint32_t call_path_here(struct site *site);
uint32_t call_path_from(const struct stack *stack, struct site *site);

static inline uintptr_t *instruction_in(ucontext_t *context) {
#if defined(__x86_64__)
    return (uintptr_t *)&context->uc_mcontext.gregs[REG_RIP];
#else
    return (uintptr_t *)&context->uc_mcontext.pc;
#endif
}

/* The number in the trace of the site on the present stack. */
uint32_t call_path_site_here(void);

#endif
