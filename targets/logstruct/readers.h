/* Lets threads read the map and the logs with no lock. A reader announces the epoch in which it
 * began. Whoever has unlinked a node or emptied a chunk starts a new epoch, and reuses the memory
 * only when no reader of an earlier one is left. */
#ifndef LOGSTRUCT_READERS_H
#define LOGSTRUCT_READERS_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct ls_reader {
    _Atomic uint64_t since; /* 1 + the epoch in which it began, or 0 between reads */
    struct ls_reader *next;
};

struct ls_readers {
    _Atomic uint64_t epoch;
    struct ls_reader *_Atomic first;
};

/* One thread at a time may add a reader, which stays for good. */
void ls_readers_add(struct ls_readers *readers, struct ls_reader *reader);

static inline void ls_reader_enter(struct ls_readers *readers, struct ls_reader *reader) {
    atomic_exchange(&reader->since, 1 + atomic_load(&readers->epoch));
}

static inline void ls_reader_leave(struct ls_reader *reader) {
    atomic_store_explicit(&reader->since, 0, memory_order_release);
}

/* Start a new epoch, and return it. */
uint64_t ls_readers_advance(struct ls_readers *readers);

/* Whether every read that began before `epoch` has ended. */
bool ls_readers_reached(struct ls_readers *readers, uint64_t epoch);

/* Wait for the reads that are under way. */
void ls_readers_wait(struct ls_readers *readers);

#endif
