/* Turns what the target does during a workload into the events of the trace.
 *
 * A store's hook runs before the store, so the stored bytes are read at the next event. Stores that
 * change nothing are left out. While recording, the shadow holds what a reader would see.
 * copies.h has the stores that are read at once, and flushes.h what makes stores durable.
 */
#ifndef RECORDER_H
#define RECORDER_H

#include "record/recording.h"

enum store_kind {
    STORE_PLAIN,       /* a word at a time */
    STORE_INSTRUCTION, /* the same, but no kill comes between its words */
    STORE_STRING,      /* a word at a time under a kill, and otherwise as a copy */
    STORE_ATOMIC,      /* its words are kept or lost together, as far as they share a unit */
    STORE_COPY,        /* its words are stored in no promised order */
    STORE_STREAM       /* non-temporal */
};

/* This process records from now on. */
void record_start_session(void);

/* Add the events of the stores that have been made. */
void record_settle(void);

/* A store is about to be made. */
void record_store(void *address, size_t size, enum store_kind kind);

/* The events from this point on are stores that have not left the running thread's store buffer
 * after all. Drop them; and record one of them, which is about to leave it. */
void record_take_back_stores(uint32_t point);
void record_late_store(void *address, size_t size, uint32_t site);

/* As record_store, by a string instruction that goes upwards, an element at a time. */
void record_string_store(void *address, size_t size, size_t element_bytes);

/* A system call may have changed the files in any way. */
void record_files(void);

/* The site for such a change. The search spreads its samples by site, and treats all changes to
 * files as one. So only a report learns which call made each, unless they can be lost, or may open
 * a known failure's window. */
uint32_t record_file_site_here(void);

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
