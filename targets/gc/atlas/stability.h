/* Tracks, in volatile memory, which thread owns each log and how much of it is stable, that is,
 * safe from any rollback. A free waits here until its section is stable. */
#ifndef ATLAS_STABILITY_H
#define ATLAS_STABILITY_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct atlas_deferred {
    void *object;
    uint64_t position; /* that the log must be stable up to */
};

/* head <= stable <= ended <= tail */
struct atlas_log {
    unsigned number;

    /* The owner's alone. */
    uint64_t head;
    uint64_t tail;
    unsigned depth;  /* locks held and brackets open */
    bool is_awaited; /* a lock or a free refers to the end of the open section */

    /* Changed under the lock of stability.c. */
    bool is_owned;
    uint64_t ended;
    _Atomic uint64_t stable;
    struct atlas_deferred *deferred; /* oldest first */
    size_t deferred_count;
    size_t deferred_capacity;
};

/* Counts the openings of this process. */
extern uint64_t atlas_session;

_Noreturn void atlas_abort(const char *misuse);

/* Returns 0 or an error number. */
int atlas_logs_start(void);
void atlas_logs_stop(void);

/* A thread takes a log at its first call, and gives it back when it ends. */
struct atlas_log *atlas_own_log(void);

bool atlas_is_stable(unsigned log, uint64_t position);
void atlas_await(struct atlas_log *log, uint64_t position);

/* The end entry at the log's tail is durable. Find what is stable now, and do its frees. */
void atlas_note_end(struct atlas_log *log);

void atlas_free_when_stable(struct atlas_log *log, uint64_t position, void *object);

/* NULL, or how the persistent logs differ from what their owners wrote. */
const char *atlas_logs_check(void);

#endif
