/* Reads what a data structure holds: all that ct_dump writes, and then what ct_get finds for some
 * of the workload's operations. */
#ifndef STRUCTURE_DUMP_H
#define STRUCTURE_DUMP_H

#include "base/base.h"

struct dump {
    const char *bytes; /* NULL if it was not kept */
    uint64_t size;
    uint64_t digest;
};

void dump_init(void);

/* Call ct_dump and then ct_get, or the other way round for the same result. The bytes are good
 * until the next call. */
struct dump dump_contents(void);
struct dump dump_after_lookups(void);

#endif
