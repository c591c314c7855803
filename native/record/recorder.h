/* Turning what a session does into events.
 *
 * A store's hook runs before the store, so the stored bytes are read at the next event. Stores
 * that change nothing are left out. While recording, the shadow holds what a reader would see.
 */
#ifndef RECORDER_H
#define RECORDER_H

#include "base/base.h"

struct recorder {
    uint32_t kill_at;           /* the session sends itself SIGKILL at this point; 0 for never */
    uint32_t last_mark;         /* the point after the driver's latest event */
    bool outside_kill;          /* a kill will come from outside */
    bool missed_store;          /* the heap changed with no hook */
    const struct site *dropped; /* flushes and fences from these sites are left out */
};

extern struct recorder *recorder;

enum store_kind {
    STORE_PLAIN,
    STORE_ATOMIC, /* its words are kept or lost together, as far as they share a unit */
    STORE_STREAM  /* non-temporal */
};

void recorder_init(void);

void record_start_session(void);

/* How many sessions this worker has started. */
uint32_t record_session_number(void);

/* Add the events of the stores that have been made. */
void record_settle(void);

/* A store is about to be made. */
void record_store(void *address, size_t size, enum store_kind kind);

/* Store, as memmove does, or as memset does if `from` is NULL. */
void record_copy(void *to, const void *from, int byte, size_t size);

void record_flush(enum event_kind kind, const void *address, size_t size);
void record_fence(bool implicit);
void record_sync(uint64_t location, uint64_t size);

/* A system call has written this range, or may have changed the files in any way. */
void record_file_write(uint64_t location, size_t size);
void record_files(void);

/* A function that is not followed is about to run. */
void record_unknown_call(void);

/* Add an event of the driver's. */
void record_mark(enum event_kind kind, uint64_t before, uint64_t after);

/* Add whatever the files hold and the trace does not explain, as one indivisible store. Returns
 * whether there was any. */
bool record_differences(void);

#endif
