#include "sandbox/library_stores.h"

#include "model/trace.h"
#include "sandbox/call_paths.h"
#include "sandbox/libraries.h"
#include <stdlib.h>
#include <unistd.h>

enum {
    MAX_TRAPS = 256 /* between two comparisons; later ones replace the oldest */
};

static struct trap {
    intptr_t address;
    uint32_t site;
} traps[MAX_TRAPS];
static size_t trap_count;

/* What the engine has libc copy is recorded where it is copied. */
static bool is_systems_doing(const struct stack *stack) {
    int index = 0;
    while (index < stack->count &&
           libraries_owner_of((void *)stack->frames[index].address) == OWNER_SYSTEM) {
        index++;
    }
    return index > 0 && index < stack->count &&
           !libraries_is_engine((void *)stack->frames[index].address);
}

void library_stores_note(const void *address, ucontext_t *context) {
    struct stack stack;
    call_paths_unwind(&stack, context);
    if (is_systems_doing(&stack)) {
        struct site site;
        uint32_t callers = call_path_from(&stack, &site);
        traps[trap_count++ % MAX_TRAPS] =
            (struct trap){round_down((uintptr_t)address, WORD_BYTES), trace_site(&site, callers)};
    }
}

uint32_t library_stores_site_near(const void *address) {
    intptr_t wanted = (intptr_t)address;
    const struct trap *nearest = NULL;
    for (size_t number = trap_count - least(trap_count, MAX_TRAPS); number < trap_count; number++) {
        const struct trap *trap = &traps[number % MAX_TRAPS];
        if ((trap->address ^ wanted) < getpagesize() &&
            (!nearest || labs(trap->address - wanted) <= labs(nearest->address - wanted))) {
            nearest = trap;
        }
    }
    return nearest ? nearest->site : 0;
}

void library_stores_forget(void) {
    trap_count = 0;
}
