#include "sandbox/tail_calls.h"

#include "sandbox/frame_rules.h"
#include "sandbox/libraries.h"
#include <string.h>

/* Outermost first. Nothing says when a function returns, so some are out of date. */
static __thread struct jump {
    const uintptr_t *slot;
    uintptr_t return_address;
    uintptr_t from;
    uintptr_t to;
    uintptr_t part; /* of the function at `to`, if that has gone on in one */
} noted[MAX_TAIL_CALLS];
static __thread int count;

/* A compiler moves what seldom runs out of its function. Such a part mostly starts with a frame. */
static bool is_part_of_another(uintptr_t function) {
    struct frame_rule rule = frame_rule_at(function);
    return rule.kind == FRAME_BY_FRAME_POINTER ||
           (rule.kind == FRAME_BY_STACK_POINTER && rule.end != WORD_BYTES);
}

/* Whether the code at `inner` can still be that to which a jump led. */
static bool is_still_under_way(const struct jump *jump, const uintptr_t *slot, uintptr_t inner) {
    if (jump->slot != slot || jump->return_address != *slot) {
        return false;
    }
    const struct library *library = libraries_of_target_at((void *)inner);
    if (!library || !library->translation) { /* its own jumps are not seen */
        library = libraries_of_target_at((void *)jump->to);
        return !library || !library->translation;
    }
    uintptr_t function = frame_rule_at(inner - 1).function;
    return function == frame_rule_at(jump->to).function ||
           (function && (function == jump->part || is_part_of_another(function)));
}

void tail_calls_note(uintptr_t from, uintptr_t to, const uintptr_t *top) {
    struct frame_rule rule = frame_rule_at(from - 1);
    bool has_no_frame = rule.kind == FRAME_BY_STACK_POINTER && rule.end == WORD_BYTES;
    if (!has_no_frame || (to != rule.function && frame_rule_at(to).function == rule.function)) {
        return;
    }
    while (count && noted[count - 1].slot < top) {
        count--;
    }
    if (count && !is_still_under_way(&noted[count - 1], top, from)) {
        while (count && noted[count - 1].slot == top) {
            count--;
        }
    }
    if (count == MAX_TAIL_CALLS) {
        memmove(noted, noted + 1, --count * sizeof *noted);
    }
    noted[count++] = (struct jump){top, *top, from, to, 0};
}

void tail_calls_note_part(uintptr_t from, uintptr_t part, const uintptr_t *top) {
    while (count && noted[count - 1].slot < top) {
        count--;
    }
    if (count && is_still_under_way(&noted[count - 1], top, from)) {
        noted[count - 1].part = part;
    }
}

void tail_calls_forget(void) {
    count = 0;
}

int tail_calls_between(uintptr_t inner, const uintptr_t *slot, uintptr_t *jumps) {
    int index = count;
    int found = 0;
    while (index && noted[index - 1].slot < slot) {
        index--;
    }
    if (index && is_still_under_way(&noted[index - 1], slot, inner)) {
        while (index && noted[index - 1].slot == slot) {
            jumps[found++] = noted[--index].from;
        }
    }
    return found;
}
