/* Makes a stopped thread change the protection of its own memory, or take one step. */
#ifndef TRACER_INJECTION_H
#define TRACER_INJECTION_H

#include "threads.h"

/* In the sixth argument, this lets a call past the filter. */
enum {
    INJECTED_MARK = 0x63726173
};

struct detour {
    struct thread *thread;
    uint64_t site; /* of a `syscall` instruction */
    uint64_t signal_mask;
    int held_signal;
    struct user_regs_struct registers; /* with which it goes on afterwards */
};

/* The thread must not be at the start of a system call. No handler runs until the detour's end. */
struct detour detour_begin(struct thread *thread, uint64_t site);
void detour_end(struct detour *detour);

bool detour_protect(struct detour *detour, uint64_t start, uint64_t size, int protection);

/* Runs the thread's next instruction. Returns 0, or the signal that it raised instead. */
int detour_step(struct detour *detour);

/* Takes a thread back from the start of a system call to just before it. */
bool detour_before_call(struct thread *thread, const struct user_regs_struct *registers);

#endif
