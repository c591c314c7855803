/* Watching a recovery: its reads of uncertain lines go to the search, and its writes to a log from
 * which the image is put back. */
#ifndef WATCH_H
#define WATCH_H

#include "emulate/mappings.h"

enum {
    FILTER_SLOTS = 1 << 16
};

/* What the hooks test before they do anything else. A load needs attention if the filter's slot
 * for its address is not 0, and a store if its address is in the range. */
extern const uint8_t *hook_filter; /* the rewriter knows it as __crashtest_filter */
extern uintptr_t hook_low;
extern uintptr_t hook_span;

static inline bool hook_wants_load(const void *address) {
    return hook_filter[(uint16_t)((uintptr_t)address / LINE_BYTES)];
}

static inline bool hook_wants_store(const void *address) {
    return (uintptr_t)address - hook_low < hook_span;
}

struct written_line {
    char *address; /* NULL if it was written through a descriptor */
    uint64_t location;
    struct page *page;
};

struct watch {
    struct written_line *lines;
    size_t line_count;
    uint64_t signature; /* a Bloom filter of the code that wrote */
    bool needs_repair;  /* the log does not hold every change to the files */
};

extern struct watch watch;

void watch_init(void);

/* Become a process that runs recoveries, and keep the files equal to the image from now on. */
void watch_start(void);

/* Become a process that does nothing with the target's accesses. */
void watch_stop(void);

void watch_update_hooks(void);
void watch_mapping(const struct mapping *mapping, bool added);

void watch_read(const void *address, size_t size);
void watch_write(void *address, size_t size, const void *code);
void watch_read_file(uint64_t location, size_t size);
void watch_write_file(uint64_t location, size_t size);

/* For the rest of this recovery, what is read steers no verdict. */
void watch_ignore_reads(void);

/* From now on a line is logged again, even if it is in the log. */
void watch_new_epoch(void);

/* Put back what the recovery wrote. */
void watch_undo(void);

#endif
