#include "readers.h"

#include <sched.h>
#include <stddef.h>

void ls_readers_add(struct ls_readers *readers, struct ls_reader *reader) {
    reader->next = atomic_load(&readers->first);
    atomic_store(&readers->first, reader);
}

uint64_t ls_readers_advance(struct ls_readers *readers) {
    return ++readers->epoch;
}

/* Adding zero is a load that also releases: a reader that enters after it sees what was unlinked.
 */
bool ls_readers_reached(struct ls_readers *readers, uint64_t epoch) {
    for (struct ls_reader *reader = readers->first; reader != NULL; reader = reader->next) {
        uint64_t since = atomic_fetch_add(&reader->since, 0);
        if (since != 0 && since <= epoch) {
            return false;
        }
    }
    return true;
}

void ls_readers_wait(struct ls_readers *readers) {
    uint64_t epoch = ls_readers_advance(readers);
    while (!ls_readers_reached(readers, epoch)) {
        sched_yield();
    }
}
