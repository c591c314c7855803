/* The trace: the stores, flushes, fences and step boundaries of one workload, in order. If the
 * workload goes on after a crash, the crash is an event too.
 *
 * The trace also numbers the names of the heap's files, and the sites, which are the call paths
 * that made its events. Event 0 is always EVENT_START, so that 0 can mean no event.
 */
#ifndef TRACE_H
#define TRACE_H

#include "base/base.h"

/* Global because each store's hook appends to it, and each watched load's hook reads it. */
extern const struct event *events;

void trace_init(void);
void trace_clear(void);
void trace_append(struct event event);

/* The two halves of trace_append, between which the event is filled in where it lies. */
struct event *trace_next(void);
void trace_commit(void);

/* Which bytes of its word a store writes, as a mask. They are those that it changes, except with
 * FLAG_OVER_CUT. Then the recorder gives them, before it commits the event. */
uint8_t trace_written_bytes(uint32_t store);
void trace_set_written_bytes(uint8_t bytes);

static inline bool changes_files(const struct event *event) {
    return event->kind == EVENT_FILE || event->kind == EVENT_LINK;
}

/* The number of events; and dropping those from a point on. */
uint32_t trace_length(void);

/* A number that is new whenever the trace has changed. */
uint64_t trace_edition(void);

void trace_truncate(uint32_t length);

/* Make the trace this long, with this many names. The caller fills in what these return. */
struct event *trace_load_events(uint32_t count);
char *trace_load_names(uint32_t count);

/* End the trace at a crash, which becomes number `number`. `lost` must outlive the trace. */
void trace_end_in_crash(uint32_t number, struct crash crash, const uint32_t *lost);
uint32_t trace_crash_count(void);
const struct crash *trace_crash(uint32_t number);
const uint32_t *trace_lost(uint32_t number);

/* Whether the crash that is being recovered from was a kill, and not a power loss. */
void trace_set_after_kill(bool after_kill);
bool trace_is_after_kill(void);

/* The number of a file name or of a site, which is added if it is new. `callers` is the site with
 * the next frames of a deeper stack, or 0. It has no part in trace_site_hash. */
uint32_t trace_name(const char *name);
uint32_t trace_site(const struct site *site, uint32_t callers);

/* And the other way round. Both are numbered from 1, and the counts include number 0. */
const char *trace_name_at(uint32_t number);
const struct site *trace_site_at(uint32_t number);
bool trace_site_starts_with(uint32_t number, const struct site *start);
uint32_t trace_name_count(void);
uint32_t trace_site_count(void);

/* The callers of each site, by its number. */
const uint32_t *trace_site_callers(void);

/* Whether there is room for sites that only a report needs. */
bool trace_has_spare_sites(void);

/* A name for the kind of an event and the code that made it, which is the same in every worker. */
uint64_t trace_site_hash(uint32_t index);

/* A hash of what happened where, but not of the values: they may hold times and addresses. */
uint64_t trace_fingerprint(uint32_t count);

/* Under disk a write's growth is none, since a later crash can lose it. */
static inline bool is_boundary(const struct event *event) {
    return event->kind >= EVENT_FILE && !(event->flags & (FLAG_JOINED | FLAG_IMPLICIT));
}

/* A kill comes only between two instructions, or two elements of a string instruction. */
static inline uint8_t flags_under_kill(const struct event *event) {
    if (event->kind != EVENT_STORE || !(event->flags & FLAG_SAME_INSTRUCTION)) {
        return event->flags;
    }
    return event->flags & FLAG_SAME_COPY ? event->flags & ~FLAG_SAME_COPY
                                         : event->flags | FLAG_JOINED;
}

/* Whether it is of a kind that can make stores durable. */
static inline bool is_barrier(const struct event *event) {
    return event->kind == EVENT_FENCE || event->kind == EVENT_CLFLUSH || event->kind == EVENT_SYNC;
}

#endif
