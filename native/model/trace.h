/* The trace of the present history, and the code addresses in it. Event 0 is always EVENT_START,
 * so that 0 can mean no event. */
#ifndef TRACE_H
#define TRACE_H

#include "base/base.h"

struct trace {
    uint32_t count;
    uint32_t site_count;
    uint32_t name_count;
    uint32_t crash_count;
    bool knows_process; /* a store has left an address in the heap that may outlast a reset */
    bool after_kill;    /* the crash that is being recovered from was a kill */
    struct crash crashes[MAX_CRASHES + 1];
    uint32_t *lost[MAX_CRASHES + 1];
    char names[MAX_FILES][NAME_BYTES];
    struct site sites[MAX_SITES];
    uint64_t site_hashes[MAX_SITES];
    uint32_t site_table[2 * MAX_SITES];
};

extern struct trace *trace;
extern struct event *events;

void trace_init(void);
void trace_clear(void);
void trace_append(struct event event);
_Noreturn void trace_overflow(void);

/* The two halves of trace_append, between which the event is filled in where it lies. */
static inline struct event *trace_next(void) {
    if (trace->count == MAX_EVENTS) {
        trace_overflow();
    }
    fault_around(&events[trace->count]);
    return &events[trace->count];
}

static inline void trace_commit(void) {
    __atomic_store_n(&trace->count, trace->count + 1, __ATOMIC_RELEASE); /* a kill may come now */
}

/* The number of a file name or of a site, which is added if it is new. */
uint32_t trace_name(const char *name);
uint32_t trace_site(const struct site *site);

/* A name for the kind of an event and the code that made it, which is the same in every worker. */
uint64_t trace_site_hash(uint32_t index);

/* A hash of what happened where, but not of the values: they may hold times and addresses. */
uint64_t trace_fingerprint(uint32_t count);

#endif
