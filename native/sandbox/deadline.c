#include "sandbox/deadline.h"

#include "base/memory.h"

static const uint64_t GRACE_NS = 5 * (uint64_t)NS_PER_SECOND;

static struct {
    uint64_t end_ns; /* 0 for none */
    bool is_held;
} *deadline;

void deadline_init(void) {
    deadline = share(sizeof *deadline);
}

void deadline_set(uint32_t milliseconds) {
    deadline->end_ns = milliseconds ? now_ns() + (uint64_t)milliseconds * NS_PER_MS : 0;
    deadline->is_held = false;
}

void deadline_hold(bool held) {
    deadline->is_held = held;
}

uint64_t deadline_left_ns(void) {
    uint64_t now = now_ns();
    return deadline->end_ns && !deadline->is_held ? greatest(deadline->end_ns, now + 1) - now : 0;
}

enum lateness deadline_judge(uint64_t progress_ns) {
    if (!deadline->end_ns || deadline->is_held) {
        return IN_TIME;
    }
    if (progress_ns > deadline->end_ns) {
        return LATE;
    }
    return now_ns() > deadline->end_ns + GRACE_NS ? LATE_AND_STUCK : IN_TIME;
}
