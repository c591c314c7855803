#include "model/shadow.h"

#include "base/escape.h"
#include "base/memory.h"
#include <stdlib.h>
#include <string.h>

enum {
    TABLE_SLOTS = 2 * MAX_PAGES,
    LARGEST_STRIDE = sizeof(struct page) + PAGE_BYTES / WORD_BYTES * sizeof(struct unit) + 64
};

static struct {
    size_t page_stride;
    uint32_t page_count;
    uint32_t file_count;
    struct file_state files[MAX_FILES];
} *shadow;

static struct links {
    uint32_t count;
    struct link_name list[MAX_FILES];
} *links;

/* A slot has its page's location too, which saves a cache miss in each search. */
static struct slot {
    struct page *page;
    uint64_t location;
} *table;
static char *pool;

static struct {
    __typeof__(*shadow) shadow;
    struct links links;
    char *pool;
} saved;

void shadow_init(void) {
    shadow = share(sizeof *shadow);
    links = share(sizeof *links);
    table = share(TABLE_SLOTS * sizeof *table);
    pool = share((size_t)MAX_PAGES * LARGEST_STRIDE);
}

uint32_t shadow_file_count(void) {
    return shadow->file_count;
}

const struct file_state *shadow_file(uint32_t number) {
    return &shadow->files[number];
}

uint32_t shadow_page_count(void) {
    return shadow->page_count;
}

struct page *shadow_page_number(uint32_t number) {
    return (struct page *)(pool + number * shadow->page_stride);
}

void shadow_clear(size_t units_per_page) {
    for (uint32_t number = 0; number < shadow->page_count; number++) {
        table[shadow_page_number(number)->slot].page = NULL;
    }
    memset(shadow->files, 0, shadow->file_count * sizeof shadow->files[0]);
    shadow->page_count = 0;
    shadow->file_count = 0;
    links->count = 0;
    shadow->page_stride =
        round_up(sizeof(struct page) + units_per_page * sizeof(struct unit), LINE_BYTES);
}

static void copy_links(struct links *to, const struct links *from) {
    to->count = from->count;
    memcpy(to->list, from->list, from->count * sizeof *from->list);
}

void shadow_save(void) {
    size_t size = shadow->page_count * shadow->page_stride;
    saved.shadow = *shadow;
    copy_links(&saved.links, links);
    saved.pool = realloc(saved.pool, size + 1);
    require(saved.pool, "allocate memory");
    memcpy(saved.pool, pool, size);
}

void shadow_restore(void) {
    shadow_clear(0);
    *shadow = saved.shadow;
    copy_links(links, &saved.links);
    memcpy(pool, saved.pool, shadow->page_count * shadow->page_stride);
    for (uint32_t number = 0; number < shadow->page_count; number++) {
        struct page *page = shadow_page_number(number);
        table[page->slot] = (struct slot){page, page->location};
    }
}

/* Neighbouring pages get neighbouring slots, so a small heap touches little of the table. */
static size_t slot_for(uint64_t start) {
    size_t slot = (start / PAGE_BYTES + (start >> 28) * 40503) % TABLE_SLOTS;
    while (table[slot].page && table[slot].location != start) {
        slot = (slot + 65537) % TABLE_SLOTS;
    }
    return slot;
}

struct page *shadow_find(uint64_t location) {
    return table[slot_for(round_down(location, PAGE_BYTES))].page;
}

static __attribute__((noinline)) struct page *add_page(size_t slot, uint64_t start) {
    if (shadow->page_count == MAX_PAGES) {
        give_up(TROUBLE_LIMIT, "one workload wrote to over %d MiB of the heap",
                MAX_PAGES / (1024 * 1024 / PAGE_BYTES));
    }
    struct page *page = shadow_page_number(shadow->page_count);
    fault_around((char *)page + shadow->page_stride);
    memset(page, 0, shadow->page_stride);
    page->location = start;
    page->slot = slot;
    __atomic_store_n(&shadow->page_count, shadow->page_count + 1, __ATOMIC_RELEASE);
    table[slot].location = start;
    __atomic_store_n(&table[slot].page, page, __ATOMIC_RELEASE);
    return page;
}

struct page *shadow_page(uint64_t location) {
    uint64_t start = round_down(location, PAGE_BYTES);
    size_t slot = slot_for(start);
    return table[slot].page ? table[slot].page : add_page(slot, start);
}

static void zero_from(uint64_t end) {
    for (uint32_t number = 0; number < shadow->page_count; number++) {
        struct page *page = shadow_page_number(number);
        bool same_file = location_file(page->location) == location_file(end);
        if (same_file && page->location + PAGE_BYTES > end) {
            size_t kept = end > page->location ? end - page->location : 0;
            memset(page->bytes + kept, 0, PAGE_BYTES - kept);
        }
    }
}

void shadow_set_file(const struct event *event) {
    uint32_t number = location_file(event->location);
    struct file_state *file = &shadow->files[number];
    if (event->after < file->size) {
        zero_from(location_in(number, event->after));
    }
    shadow->file_count = greatest(shadow->file_count, number + 1);
    file->name = event->before;
    file->is_directory = event->flags & FLAG_DIRECTORY;
    file->size = event->after;
}

void shadow_set_link(const struct event *event) {
    struct link_name link = {event->before, location_file(event->location)};
    uint32_t left = 0;
    for (uint32_t index = 0; index < links->count; index++) {
        if (links->list[index].name != link.name) {
            links->list[left++] = links->list[index];
        }
    }
    links->list[left] = link;
    links->count = left + !!event->after;
}

uint32_t shadow_link_count(void) {
    return links->count;
}

const struct link_name *shadow_link(uint32_t index) {
    return &links->list[index];
}

int shadow_file_linked_as(uint32_t name) {
    for (uint32_t index = 0; index < links->count; index++) {
        if (links->list[index].name == name) {
            return links->list[index].file;
        }
    }
    return -1;
}

void shadow_forget_names(void) {
    for (uint32_t file = 0; file < shadow->file_count; file++) {
        shadow->files[file].name = 0;
    }
    links->count = 0;
}

void shadow_add_name(uint32_t file, uint32_t name) {
    if (shadow->files[file].name) {
        links->list[links->count++] = (struct link_name){name, file};
    } else {
        shadow->files[file].name = name;
    }
}

void shadow_set_size(uint32_t file, uint64_t size) {
    shadow->files[file].size = size;
}

void shadow_mark_cut(uint64_t end) {
    for (uint32_t number = 0; number < shadow->page_count; number++) {
        struct page *page = shadow_page_number(number);
        bool same_file = location_file(page->location) == location_file(end);
        for (uint64_t word = greatest(page->location, round_down(end, WORD_BYTES));
             same_file && word < page->location + PAGE_BYTES; word += WORD_BYTES) {
            line_in(page, word)->cut_words |= *word_in(page, word) ? word_bit(word) : 0;
        }
    }
}
