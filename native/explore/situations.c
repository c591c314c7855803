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

struct followed_thread {
    struct stopping_place op; /* where its latest began */
    bool is_of_driver;
    bool is_in_op;     /* one that others may overlap */
    uint32_t barriers; /* since then, or for one of the target's own since any op began */
    uint32_t store;    /* its last, if no barrier has followed */
};

static void add_place(struct followed_thread *thread, uint32_t event, struct stopping_place place) {
    place.key = mix(trace_site_hash(event), trace_site_hash(thread->store));
    if (thread->barriers < PAUSE_SPAN && (workload_threads() > 1 || !thread->is_of_driver)) {
        landmarks_add_place(place);
    }
    thread->store = 0;
}

static void begin_op(struct followed_thread *thread, uint32_t event) {
    uint32_t step = op_at(events[event].before)->step;
    uint32_t round = thread->op.event && thread->op.step == step ? thread->op.round + 1 : 0;
    *thread = (struct followed_thread){.op = {.step = step, .event = event, .round = round},
                                       .is_of_driver = true,
                                       .is_in_op = !op_at(events[event].before)->exclusive};
}

/* Each barrier is a place at which to stop its thread. */
static void note_barriers(void) {
    struct followed_thread threads[4 * MAX_THREADS] = {{.is_of_driver = true}};
    struct stopping_place latest = {0};
    for (uint32_t index = 1; index < trace_length(); index++) {
        const struct event *event = &events[index];
        struct followed_thread *thread = &threads[event->thread % COUNT(threads)];
        if (event->kind == EVENT_STORE) {
            thread->store = index;
        } else if (event->kind == EVENT_BEGIN) {
            begin_op(thread, index);
            latest = thread->op;
        } else if (event->kind == EVENT_END && thread->is_in_op) {
            add_place(thread, index, thread->op);
            thread->is_in_op = false;
        } else if (is_barrier(event) && thread->is_in_op) {
            struct stopping_place place = thread->op;
            place.pause = PAUSE_AT_BARRIER + ++thread->barriers;
            add_place(thread, index, place);
        } else if (is_barrier(event) && !thread->is_of_driver && latest.event) {
            thread->barriers = thread->op.event == latest.event ? thread->barriers : 0;
            thread->op = latest;
            thread->op.pause = PAUSE_IN_BACKGROUND + ++thread->barriers;
            add_place(thread, index, thread->op);
        }
    }
}

void situations_note_all(void) {
    uint64_t stored[2] = {0}; /* a Bloom filter */
    uint64_t situation = 0;
    uint32_t stretch = 0;
    uint32_t sessions = 0;
    memset(latest_at, 0, sizeof latest_at);
    if (landmarks_are_wanted()) {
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
