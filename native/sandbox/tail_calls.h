/* Remembers the calls that left no frame. A function that ends with a call jumps instead, once it
 * is optimised, and the stack then looks as if its own caller had made that call. A report, an id
 * and `crashtest mutate` all need the line that really made it. */
#ifndef TAIL_CALLS_H
#define TAIL_CALLS_H

#include "base/base.h"

enum {
    MAX_TAIL_CALLS = 32 /* that a thread remembers */
};

/* The running thread jumps from one address to another, with this on top of its stack. */
void tail_calls_note(uintptr_t from, uintptr_t to, const uintptr_t *top);

/* The same, to a part of its own function that the compiler has moved elsewhere. */
void tail_calls_note_part(uintptr_t from, uintptr_t part, const uintptr_t *top);

void tail_calls_forget(void);

/* The jumps, latest first, that led from a call to the function that now has its frame. The call's
 * return address lies at `slot`, and that function has got to `inner`. Returns their number. */
int tail_calls_between(uintptr_t inner, const uintptr_t *slot, uintptr_t *jumps);

#endif
