/* Turns what the target does during a workload into the events of the trace.
 *
 * A store's hook runs before the store, so the stored bytes are read at the next event. Stores that
 * change nothing are left out. While recording, the shadow holds what a reader would see.
 */
#ifndef RECORDER_H
#define RECORDER_H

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

enum store_kind {
    STORE_PLAIN,       /* a word at a time */
    STORE_INSTRUCTION, /* the same, but no kill comes between its words */
    STORE_STRING,      /* a word at a time under a kill, and otherwise as a copy */
    STORE_ATOMIC,      /* its words are kept or lost together, as far as they share a unit */
    STORE_COPY,        /* its words are stored in no promised order */
    STORE_STREAM       /* non-temporal */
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

/* This process records from now on. */
void record_start_session(void);

/* How many sessions this worker has started; 0 in a process that has no worker. */
uint32_t record_session_number(void);

/* Add the events of the stores that have been made. */
void record_settle(void);

/* A store is about to be made. */
void record_store(void *address, size_t size, enum store_kind kind);

/* The same, by a string instruction that goes upwards, an element at a time. */
void record_string_store(void *address, size_t size, size_t element_bytes);

/* Store, as memmove does, or as memset does if `from` is NULL. */
void record_copy(void *to, const void *from, int byte, size_t size, enum store_kind kind);

/* The same as memset on whole pages, by the engine. It is made durable at once. */
void record_durable_copy(void *to, const void *from, size_t size);

void record_flush(enum event_kind kind, const void *address, size_t size);
void record_fence(bool implicit);
void record_sync(uint64_t location, uint64_t size);

/* An fsync of one of the heap's directories. Only a fault that loses changes has an event for it.
 */
void record_directory_sync(uint32_t directory);

/* A system call has written this range, or may have changed the files in any way. */
void record_file_write(uint64_t location, size_t size);
void record_files(void);

/* A function that is not followed is about to run. */
void record_unknown_call(const char *name);

/* Code of the system's is about to run, which may store to the heap with no hook. */
void record_library_runs(void);

/* Add an event of the driver's. */
void record_mark(enum event_kind kind, uint64_t before, uint64_t after);

/* Add whatever the files hold and the trace does not explain, as one indivisible store. Returns
 * whether there was any. */
bool record_differences(void);

#endif
