#include "sandbox/dirty_pages.h"

#include "base/memory.h"
#include "sandbox/mapping_table.h"
#include <sys/mman.h>
#include <unistd.h>

enum {
    MAX_DIRTY = 1 << 18,
    IDLE_ROUNDS = 32 /* comparing a page this often costs about as much as trapping on it again */
};

static struct dirty {
    char *start;
    uint32_t idle;
    bool traps_again;
} *dirty;
static size_t dirty_count;
static bool enabled;
static bool any_traps_again;

void dirty_pages_enable(bool enable) {
    enabled = enable;
}

void dirty_pages_forget(char *start, size_t size) {
    size_t kept = 0;
    for (size_t index = 0; index < dirty_count; index++) {
        if ((uintptr_t)dirty[index].start - (uintptr_t)start >= size) {
            dirty[kept++] = dirty[index];
        }
    }
    dirty_count = kept;
}

void dirty_pages_protect(char *start, size_t size, int protection) {
    if (enabled) {
        dirty = dirty ? dirty : reserve(MAX_DIRTY * sizeof *dirty);
        dirty_pages_forget(start, size);
        mprotect(start, size, protection & ~PROT_WRITE);
    }
}

void dirty_pages_trap_again(void) {
    for (size_t index = 0; enabled && index < dirty_count; index++) {
        if (!dirty[index].traps_again) {
            dirty[index].traps_again = any_traps_again = true;
            mprotect(dirty[index].start, getpagesize(), PROT_READ);
        }
    }
}

/* A page that is listed keeps its place and its age, on which the order of the events depends. */
static void list_page(char *start) {
    for (size_t index = 0; any_traps_again && index < dirty_count; index++) {
        if (dirty[index].start == start) {
            dirty[index].traps_again = false;
            return;
        }
    }
    dirty[dirty_count++] = (struct dirty){.start = start};
}

bool dirty_pages_fault(void *address) {
    const struct mapping *mapping = enabled ? mapping_at(address) : NULL;
    if (!mapping || !(mapping->protection & PROT_WRITE) || dirty_count == MAX_DIRTY) {
        return false;
    }
    char *start = (char *)round_down((uintptr_t)address, getpagesize());
    list_page(start);
    return mprotect(start, getpagesize(), mapping->protection) == 0;
}

void dirty_pages_each(bool (*compare)(char *start, size_t size)) {
    size_t kept = 0;
    for (size_t index = 0; index < dirty_count; index++) {
        struct dirty page = dirty[index];
        page.idle = compare(page.start, getpagesize()) ? 0 : page.idle + 1;
        if (page.idle < IDLE_ROUNDS) {
            dirty[kept++] = page;
        } else {
            mprotect(page.start, getpagesize(), PROT_READ);
        }
    }
    dirty_count = kept;
}
