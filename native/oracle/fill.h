/* A fill allocates until a heap is full, in a child, and counts what it got at each size. The heap
 * is the present image with everything freed, or a twin: a new heap that went through the same
 * allocations and frees without a crash. */
#ifndef FILL_H
#define FILL_H

#include "base/base.h"

enum {
    MAX_FILL_SIZES = 400,
    LARGEST_FILLED_BYTES = 256 << 20
};

enum scope {
    SCOPE_WHOLE,
    SCOPE_USED_PART /* the heap counts as full once objects land outside that: see used_part.h */
};

/* What the heap is filled with first. The other sizes follow, largest first. */
enum fill_order {
    ORDER_QUICK,
    ORDER_UNIFORM,
    ORDER_FINE,
    ORDER_COUNT
};

enum run {
    RUN_CRASHED,
    RUN_AFTER,   /* a twin in which the ops in flight finish */
    RUN_BEFORE,  /* they never start */
    RUN_KEEPING, /* their objects are never freed */
    RUN_TWICE,   /* all ops run, everything is freed, and all run again */
    RUN_OFTEN,
    RUN_TWICE_AS_OFTEN,
    RUN_COUNT
};

struct fill {
    bool has_ended;
    bool valid; /* it has, and in the used part it got something */
    uint64_t total_bytes;
    uint64_t bytes[MAX_FILL_SIZES + 1];

    uint32_t refusals; /* ops of a twin's last round that found it full */
    uint64_t furthest; /* that any of its ops' objects lay from the used part */
};

void fill_init(void);

/* In the worker: choose the sizes for the present image, and forget the fills of the last one,
 * apart from twins that would be the same again. With `together`, a twin keeps the calls of each
 * transaction in one. */
void fill_begin(enum scope scope, bool together);

/* In the worker. Each is measured once. */
const struct fill *fill_measure(enum run run, enum fill_order order);

/* How many times a twin runs the ops. */
uint32_t fill_rounds(enum run run);

/* After a recovery's checks: free all that is allocated, except an object that is free already. */
void fill_free_everything(uint32_t freed);

#endif
