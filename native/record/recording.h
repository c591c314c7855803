/* The recording that is under way: what was asked of it, and what it keeps count of as each event
 * is added to the trace. */
#ifndef RECORDING_H
#define RECORDING_H

#include "base/base.h"

/* What the present request asks of the recorder. */
struct recorder_settings {
    bool by_comparison; /* some stores have no hook, so the heap is compared instead */
    bool whole_writes;  /* the fault cannot part the words that one write puts into a page */
    bool loses_changes; /* the fault may lose a change to a directory or to a size */
    bool needs_flushes; /* the fault loses what is in the processor's cache */
    const struct site *dropped; /* flushes and fences from these sites are left out */
    uint32_t dropped_count;
};

void recorder_init(void);

/* `settings.dropped` must be in shared memory. */
void recorder_configure(struct recorder_settings settings);

const struct recorder_settings *recorder_settings(void);

/* In the worker, before the sessions up to the next crash. One of them sends itself SIGKILL at the
 * point `kill_at`, unless that is 0. With `outside_kill`, a kill may come at any moment. */
void recorder_begin(uint32_t kill_at, bool outside_kill);

/* Afterwards: the point after the driver's latest event, and whether the heap changed with no hook.
 */
uint32_t recorder_last_mark(void);
bool recorder_missed_store(void);

/* How many sessions this worker has started; 0 in a process that has no worker. */
uint32_t record_session_number(void);

/* The rest is for the recorder itself. */
void recording_start_session(void);
void recording_note_missed_store(void);

bool recording_may_be_killed(void);
void recording_die_if_due(void);

void recording_append(struct event event);
void recording_add_flush(enum event_kind kind, uint8_t flags, uint32_t site, uint64_t location,
                         size_t size);
void recording_add_fence(bool implicit, uint32_t site);
void recording_add_mark(enum event_kind kind, uint64_t before, uint64_t after);

/* For events that were added to the trace directly: count the use of a site, and note how far the
 * target has got. A long loop that works its way through the heap is no hang, however slow the
 * hooks make it. */
void recording_note_use(const struct event *event);
void recording_note_position(uint64_t location, uint32_t event_count);

/* A page that was never written is flushed. Past a number of those they get no event, and nor does
 * a fence that has nothing else to wait for. */
bool recording_leaves_idle_flush_out(uint64_t location);
bool recording_needs_fence(bool implicit);

#endif
