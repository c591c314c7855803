/* What a transaction remembers while it runs. All of it is in volatile memory, so an abort or a
 * crash has nothing to undo. */
#ifndef COW_TRANSACTION_STATE_H
#define COW_TRANSACTION_STATE_H

#include <stdbool.h>

#include "layout.h"

struct cow_page_list {
    uint32_t *numbers;
    size_t count;
    size_t capacity;
};

struct cow_transaction {
    struct cow_meta meta; /* the version that it reads, or the one that it is making */
    bool writes;
    unsigned reader_slot;
    uint64_t changes; /* tells a cursor that its path is stale */

    uint64_t reusable_end;      /* no reader needs the free list's pages before this position */
    struct cow_page_list dirty; /* every page that it took */
    struct cow_page_list loose; /* those of them that it gave up again */

    unsigned char *gathered; /* the last value that was read from overflow pages */
    size_t gathered_capacity;
};

#endif
