/* Address spaces, and the shared mappings of files under test that each has. */
#ifndef TRACER_SPACES_H
#define TRACER_SPACES_H

#include "threads.h"

struct region {
    uint64_t start;
    uint64_t end;
    uint64_t offset;
    uint32_t node;
    int protection; /* as the program believes it to be */
};

struct space {
    struct region *regions;
    size_t region_count;
    uint64_t call_site; /* the address of some `syscall` instruction */
    unsigned users;
    unsigned holders;    /* threads that are in a system call which may store to a region */
    bool has_open_pages; /* which a store does not trap on */
    uint64_t code_start, code_end, module_start; /* of the code that stored last */
    char module[PATH_MAX];
    struct space *next;
};

void spaces_begin(void);

/* With the regions of `parent`, which may be NULL. */
struct space *space_new(const struct space *parent);

/* `space` may be NULL. */
void space_move_thread(struct thread *thread, struct space *space);

struct region *space_region_at(const struct space *space, uint64_t address);
void space_add(struct space *space, struct region region);
void space_remove(struct space *space, uint64_t start, uint64_t end);

void space_protect(struct space *space, uint64_t start, uint64_t end, int protection);

/* Logs where the code at `address` comes from. */
void space_log_site(const struct thread *thread, uint64_t address);

#endif
