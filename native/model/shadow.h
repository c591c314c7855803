/* The shadow is the engine's own copy of what the heap's files should hold. It is kept a page at a
 * time, so that a sparse file costs only what was touched. Each page also carries the crash model's
 * state for its cache lines. */
#ifndef SHADOW_H
#define SHADOW_H

#include "base/base.h"

enum {
    MAX_PAGES = 1 << 18
};

/* A part of the heap that reaches the medium whole. Stores are named by their event. */
struct unit {
    uint32_t first; /* its stores above the floor, linked in order */
    uint32_t last;
    uint32_t applied;  /* the last of them that the present image keeps, or 0 */
    uint32_t holes;    /* how many before that one it loses */
    uint32_t ceiling;  /* the present image stands for no image that keeps this store; 0: none */
    uint32_t position; /* in the list of uncertain units */
};

struct line {
    uint64_t changed; /* a mask of the bytes that stores above the floor may change */
    uint64_t ahead;   /* and those that stores up to the horizon will change */
    uint64_t settled; /* those that recovery number `run` has read or overwritten */
    uint32_t run;
    uint32_t pending;  /* stores above the floor */
    uint32_t earliest; /* bounds on their events */
    uint32_t latest;
    bool dirty;        /* while recording: stored to since it was last flushed */
    uint8_t cut_words; /* while recording under disk: a truncation has wiped data from these */
};

struct page {
    uint8_t bytes[PAGE_BYTES];
    uint64_t location;
    uint32_t uncertain_lines;
    uint32_t lines_ahead;
    uint32_t slot;
    struct line lines[PAGE_BYTES / LINE_BYTES];
    struct unit units[];
};

struct file_state {
    uint32_t name; /* 0 when it does not exist */
    uint32_t is_directory;
    uint64_t size;
};

/* A name that a file has besides that of its state. Only the fault disk keeps these. */
struct link_name {
    uint32_t name;
    uint32_t file;
};

void shadow_init(void);

/* Forget every file. Pages will have room for this many units. */
void shadow_clear(size_t units_per_page);

/* Keep a copy in this process, and go back to it. */
void shadow_save(void);
void shadow_restore(void);

/* The pages are numbered in the order in which they were added. */
uint32_t shadow_page_count(void);
struct page *shadow_page_number(uint32_t number);

/* The page that holds a location: shadow_find gives NULL where shadow_page makes one of zeros. */
struct page *shadow_find(uint64_t location);
struct page *shadow_page(uint64_t location);

uint32_t shadow_file_count(void);
const struct file_state *shadow_file(uint32_t number);

/* Follow an EVENT_FILE. */
void shadow_set_file(const struct event *event);

/* Follow an EVENT_LINK. */
void shadow_set_link(const struct event *event);
uint32_t shadow_link_count(void);
const struct link_name *shadow_link(uint32_t index);

/* The file that has this among its further names, or -1. */
int shadow_file_linked_as(uint32_t name);

/* Take every name away, and give them out again one by one. */
void shadow_forget_names(void);
void shadow_add_name(uint32_t file, uint32_t name);

/* This leaves the file's pages as they are. */
void shadow_set_size(uint32_t file, uint64_t size);

/* A file is about to end at this location. Note in `cut_words` where it has data beyond. */
void shadow_mark_cut(uint64_t end);

static inline struct line *line_in(struct page *page, uint64_t location) {
    return &page->lines[location % PAGE_BYTES / LINE_BYTES];
}

/* A word's bit in a mask of the words of its line. */
static inline uint8_t word_bit(uint64_t location) {
    return BIT(location % LINE_BYTES / WORD_BYTES);
}

static inline bool page_may_vary(const struct page *page) {
    return page->uncertain_lines || page->lines_ahead;
}

static inline uint64_t *word_in(struct page *page, uint64_t location) {
    return (uint64_t *)(page->bytes + location % PAGE_BYTES);
}

#endif
