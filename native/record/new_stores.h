/* Finds what the target has stored, by comparing the heap with the shadow. A range is given both by
 * its address and by its location. */
#ifndef NEW_STORES_H
#define NEW_STORES_H

#include "base/base.h"

/* The stores being added: their site, and the flags of the next one and of those after it. */
struct batch {
    uint32_t site;
    uint8_t flags;
    uint8_t later_flags;
    bool is_exact; /* the other bytes of its words may have been stored already, and come later */
};

static inline struct batch batch_of(uint32_t site, uint8_t flags, uint8_t later_flags) {
    return (struct batch){site, flags, later_flags, false};
}

void new_stores_start_session(void);

/* Add a store for each word of a range that differs from the shadow, and return whether there was
 * one. Where a truncation may be lost, a store of zeros over zeros counts too, since it may land on
 * the old data. */
bool new_stores_add(struct batch *batch, const char *address, uint64_t location, size_t size);

bool new_stores_are_absent(const char *address, uint64_t location, size_t size);

/* A missed store must show before another overwrites it or a flush passes over it. And a second
 * call that is not followed might undo what the first one stored, wherever that was. */
void new_stores_expect_none(const char *address, uint64_t location, size_t size);
void new_stores_expect_none_anywhere(void);

/* How much of a range of a file exists. Touching the rest would raise SIGBUS here, not there. */
size_t new_stores_clamp(uint64_t location, size_t size);

#endif
