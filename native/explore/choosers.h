/* Says at which crash points a workload is crashed, and how many images each gets.
 *
 * There are three kinds of chooser. One takes *every* point. Others take the *listed* ones: those
 * in the stretches that the request aims at, or at the site that it focuses on. The rest take
 * *novel* ones, whose key has not been tried: see novelty.h.
 */
#ifndef CHOOSERS_H
#define CHOOSERS_H

#include "explore/exploration.h"

/* Whether a crash just before any of the events from `first` to `last` is wanted. It is asked about
 * each event of a leg at most once, in order. */
typedef bool chooser(uint32_t first, uint32_t last);

/* The end of a leg is taken too, whatever this says. */
struct choice {
    chooser *takes;
    uint32_t random_points; /* about so many more, anywhere */
    uint32_t budget;        /* these two are as in search_begin */
    uint32_t samples;
    bool by_store; /* under a kill, it is asked about each store, and no image stands for another */
};

void choosers_init(void);

/* A leg has been recorded. */
void choosers_begin(const struct exploration *how);

/* For a point in the heap's creation, or for one after it. */
struct choice choosers_choice(bool is_in_creation);

#endif
