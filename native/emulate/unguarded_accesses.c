#include "emulate/unguarded_accesses.h"

#include "model/trace.h"
#include "record/landmarks.h"
#include "sandbox/threads.h"

static __thread struct watched_op {
    bool is_watched;
    int mutexes;
    uint32_t step;
    uint32_t round;
    uint32_t loads;
    uint32_t points;
} op;

void unguarded_begin_op(uint32_t step, uint32_t round) {
    bool is_watched = landmarks_are_heard() && threads_are_several();
    op = (struct watched_op){.is_watched = is_watched, .step = step, .round = round};
}

void unguarded_end_op(void) {
    op.is_watched = false;
}

void unguarded_note_mutex(int change) {
    op.mutexes += change;
}

void unguarded_count_point(void) {
    op.points++;
}

/* An instruction is known by its place in its page, which is the same in every process. */
static void note(const void *instruction, enum pause kind, uint32_t count) {
    if (op.mutexes <= 0 && count < PAUSE_SPAN) {
        uint32_t key = mix(kind, (uintptr_t)instruction % PAGE_BYTES);
        landmarks_add_place(
            (struct stopping_place){key, op.step, trace_length(), op.round, kind + count});
    }
}

void unguarded_note_load(const void *instruction, const void *address) {
    if (op.is_watched && !threads_on_stack(address, 1)) {
        note(instruction, PAUSE_AT_LOAD, ++op.loads);
    }
}

void unguarded_note_locked(const void *instruction) {
    if (op.is_watched) {
        note(instruction, PAUSE_AT_POINT, op.points);
    }
}
