#include "explore/situations.h"

#include "base/reply.h"
#include "drive/object_graph.h"
#include "drive/workload.h"
#include "model/trace.h"
#include "record/landmarks.h"
#include <string.h>

enum {
    SITE_SLOTS = 1024
};

static uint64_t latest_at[SITE_SLOTS];

static void note_stride(uint32_t index, uint64_t site, uint32_t stretch) {
    uint64_t *latest = &latest_at[site % SITE_SLOTS];
    uint64_t location = events[index].location;
    bool back = location < *latest;
    uint32_t far = magnitude(back ? *latest - location : location - *latest) / 3;
    if (*latest && events[index].site) {
        landmarks_add(LANDMARK_STRIDE, mix(site, far * 2 + back), stretch);
    }
    *latest = location;
}

uint64_t situation_of_store(uint32_t index) {
    uint64_t replaced[2] = {0}; /* words of zeros, and others */
    uint32_t next = index;
    do {
        replaced[!!events[next++].before]++;
    } while (next < trace_length() && events[next].kind == EVENT_STORE &&
             events[next].flags & FLAG_JOINED);
    return mix(mix(trace_site_hash(index), least(replaced[0], 2)), least(replaced[1], 2));
}

static void note_age(enum event_kind kind, uint32_t count, uint32_t stretch) {
    landmarks_add(LANDMARK_AGE, mix(kind, magnitude(count)), stretch);
}

/* Follows each thread through its ops, for the places at which to stop it. */
static void note_barriers(void) {
    struct {
        struct stopping_place barrier;
        bool is_in_op;
        uint32_t store; /* its last, if no barrier has followed */
    } threads[2 * MAX_THREADS] = {0};
    for (uint32_t index = 1; index < trace_length(); index++) {
        const struct event *event = &events[index];
        __typeof__(*threads) *thread = &threads[event->thread % COUNT(threads)];
        struct stopping_place *barrier = &thread->barrier;
        if (event->kind == EVENT_STORE) {
            thread->store = index;
        } else if (event->kind == EVENT_BEGIN) {
            uint32_t step = op_at(event->before)->step;
            bool goes_on = barrier->key && barrier->step == step;
            *barrier = (struct stopping_place){1, step, index, goes_on ? barrier->round + 1 : 0, 0};
            thread->is_in_op = true;
        } else if (thread->is_in_op && (is_barrier(event) || event->kind == EVENT_END)) {
            thread->is_in_op = event->kind != EVENT_END;
            barrier->number = thread->is_in_op ? barrier->number + 1 : 0;
            barrier->key = mix(trace_site_hash(index), trace_site_hash(thread->store)) | 1;
            if (barrier->number < PAUSE_SPAN) {
                landmarks_add_barrier(*barrier);
            }
            thread->store = 0;
        }
    }
}

void situations_note_all(void) {
    uint64_t stored[2] = {0}; /* a Bloom filter */
    uint64_t situation = 0;
    uint32_t stretch = 0;
    uint32_t sessions = 0;
    memset(latest_at, 0, sizeof latest_at);
    if (landmarks_are_wanted() && workload_threads() > 1) {
        note_barriers();
    }
    for (uint32_t index = 1; landmarks_are_wanted() && index < trace_length(); index++) {
        const struct event *event = &events[index];
        if (event->kind == EVENT_STORE &&
            (event[-1].kind != EVENT_STORE || event[-1].site != event->site)) {
            uint64_t site = trace_site_hash(index);
            stored[site / 64 % COUNT(stored)] |= (uint64_t)1 << site % 64;
            note_stride(index, site, stretch);
            landmarks_add(LANDMARK_OVERWRITE, event->site ? situation_of_store(index) : 0, stretch);
        } else if (is_barrier(event)) {
            uint64_t before = situation;
            situation = mix(mix(stored[0], stored[1]), trace_site_hash(index));
            landmarks_add(LANDMARK_SITUATION, situation, stretch);
            landmarks_add(LANDMARK_SEQUENCE, mix(before, situation), stretch);
            stored[0] = stored[1] = 0;
        } else if (begins_stretch(event->kind)) {
            stretch = index;
            reply_count_stretch();
            sessions += event->kind == EVENT_OPEN;
            note_age(event->kind, event->kind == EVENT_BEGIN ? event->after : sessions, stretch);
        }
    }
}
