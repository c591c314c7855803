/* How the present workload is to be explored. The worker decides this once, from the request, and
 * passes it to the files of this folder. */
#ifndef EXPLORATION_H
#define EXPLORATION_H

#include "base/base.h"

struct exploration {
    struct fault fault;
    uint32_t sought;   /* a mask of the properties to find violations of */
    uint32_t crashes;  /* in a row, on one heap */
    uint32_t budget;   /* recoveries at one crash point before sampling takes over */
    uint32_t left_out; /* as in struct request */
    enum survey survey;
    uint64_t salt; /* from which every sample is chosen */

    /* While a violation is being shrunk: the sites of its crashes, as trace_site_hash gives them.
     */
    uint64_t focus[FOCUS_DEPTH];

    uint32_t aims[MAX_AIMS]; /* these two are as in struct request */
    uint32_t aimed_tail;

    bool judges_all;    /* even an image that is known to pass gets a recovery */
    bool scouts;        /* only novel points are crashed, with few images */
    bool blind;         /* reads are not seen, so no image can stand for another */
    bool forks;         /* each recovery gets a new process */
    bool enumerates;    /* every store splits the images, whether it is read or not */
    bool thorough;      /* far more images are sampled for capacity and for further crashes */
    bool after_failure; /* an earlier workload broke more than a leak, so little effort is due */
    bool records_twice; /* to see that the target behaves the same twice */
    bool real_kills;
    bool timed_kills;    /* some of those at moments that the clock chooses */
    bool known_creation; /* another workload explores the heap's creation in full */
};

static inline bool is_aimed_at_stretches(const struct exploration *how) {
    return how->aims[0] || how->aimed_tail;
}

#endif
