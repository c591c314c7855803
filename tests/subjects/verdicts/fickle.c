/* Fails in some processes or openings, and not in others. It also serves as a structure, which
 * counts its operations. With UNMARKED set, a session marks only the first slot as used. */
#include "diary.h"
#include "slots.h"

#include <time.h>

enum {
    SLOW_OPENING_NS = 3000000,
    LATE_OPENING_NS = 500000000
};

static int opening;
static bool in_session;

static long now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000L + now.tv_nsec;
}

static void spin(void) {
    while (now_ns()) {
    }
}

__attribute__((constructor)) static void start(void) {
    if (way_is("constructor-aborts")) {
        abort();
    } else if (way_is("constructor-hangs")) {
        spin();
    } else if (way_is("constructor-exits") || (way_is("template-exits") && is_from_template())) {
        _exit(1);
    }
}

/* The first opening is the session's, and the second is the first recovery's. */
int after_open(void) {
    opening = diary_note("open");
    in_session = is_from_template();
    bool later_session = opening && in_session;
    bool is_late = (way_is("late") || way_is("late-and-dies-once")) && opening == 0;
    long delay = is_late ? LATE_OPENING_NS : way_is("slow") ? SLOW_OPENING_NS : 0;
    for (long end = delay ? now_ns() + delay : 0; end && now_ns() < end;) {
    }
    if ((way_is("late-and-dies-once") && opening == 0) || (way_is("fill-dies") && later_session)) {
        diary_note("died");
        abort();
    }
    if ((way_is("hangs-once") && opening == 1) || (way_is("hangs") && opening)) {
        diary_note("hung");
        spin();
    }
    if (way_is("sessions-differ") && later_session) {
        put_word(&heap->root, SLOTS_OFFSET + (SLOTS - 1) * SLOT_BYTES);
    }
    bool refuses = way_is("never-opens") || (way_is("fails-once") && opening == 1) ||
                   (way_is("new-program-fails") && program_is("crashtest-worker"));
    return refuses ? -1 : 0;
}

void take_slot(int slot) {
    put_word(&heap->used[slot], slot == 0 || !in_session || !getenv("UNMARKED"));
}

void ct_apply(const char *operation, size_t size) {
    (void)operation, (void)size;
    if (way_is("applies-once") && opening) {
        abort();
    }
    put_word(&heap->root, heap->root + 1);
}

void ct_dump(void (*emit)(const void *bytes, size_t size)) {
    uint64_t count = heap->root;
    emit(&count, sizeof count);
}
