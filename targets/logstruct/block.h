/* Reads and checks blocks. A block holds the entries that one transaction put in one chunk. */
#ifndef LOGSTRUCT_BLOCK_H
#define LOGSTRUCT_BLOCK_H

#include <string.h>

#include "entries.h"
#include "layout.h"

/* The checksum that `seal` should have, given its other fields and the block's contents. */
uint32_t ls_block_checksum(const struct ls_block *block, union ls_seal seal);

/* The entry that starts at `position`. The next one starts where its data ends. */
static inline struct ls_entry ls_entry_at(const char *base, uint64_t position) {
    uint64_t word;
    memcpy(&word, base + position, sizeof word);
    return (struct ls_entry){.home = word & ((UINT64_C(1) << LS_HOME_BITS) - 1),
                             .length = word >> LS_HOME_BITS,
                             .position = position + LS_ENTRY_HEADER_BYTES};
}

#endif
