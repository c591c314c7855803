/* The order among the stores to one unit of the heap. A store is named by the number of its event.
 *
 * Most stores reach the medium in the order in which they were made. There are two exceptions, and
 * such a store is called loose. The words of one library copy, such as memcpy's, have no order
 * among themselves. And a non-temporal store may be overtaken by any later store to another word.
 */
#ifndef STORES_H
#define STORES_H

#include "base/base.h"

void stores_init(void);

/* Put a store at the end of its unit's list, after `last`, which is 0 in an empty list. The fault
 * decides whether the two exceptions can show, and whether an instruction can be split. */
void stores_append(uint32_t store, uint32_t last, struct fault fault, bool streams_are_loose);

/* Make a store the first of its list. */
void stores_drop_earlier(uint32_t store);

/* Its neighbours in the list, or 0. */
uint32_t store_next(uint32_t store);
uint32_t store_previous(uint32_t store);

/* The first and the last of the stores to its unit that are kept or lost together with a store. */
uint32_t store_batch_start(uint32_t store);
uint32_t store_batch_end(uint32_t store);

/* The word before a store and after it. They are those of its event, unless it was restated. */
struct store_values {
    uint64_t before;
    uint64_t after;
};

struct store_values store_values(uint32_t store);

/* Let a store find another word than it did, and write only the bytes in the mask `left`. With
 * `for_good`, the others never come back. Returns the word after it. */
uint64_t store_restate(uint32_t store, uint64_t before, uint8_t left, bool for_good);

/* A mask of the bytes of its line that a store changes. */
uint64_t store_changed_bytes(uint32_t store);

bool store_is_loose(uint32_t store);

/* The next store to the same word that is not behind store_cut in any case, or 0. It cannot be kept
 * without this one. */
uint32_t store_next_to_word(uint32_t store);

/* If a store is lost, so is every store to its unit from this event on. */
uint32_t store_cut(uint32_t store);

/* Whether an image must keep `store` if it keeps `wanted`, and its latest store is `top`. */
bool store_is_needed(uint32_t store, uint32_t wanted, uint32_t top);

/* What the model notes of a store while it is above its floor. */
struct store_marks {
    bool hole;   /* the present image loses it, and keeps a later one */
    bool unmade; /* a kill cut its copy short before it came to this word */
    bool is_restated;
    uint8_t cut_bytes;  /* those of its word that a durable truncation has cut off */
    uint32_t barred_by; /* the search is in the images that lose that store, and so this one */
};

struct store_marks *store_marks(uint32_t store);

#endif
