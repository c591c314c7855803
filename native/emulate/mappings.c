#include "emulate/mappings.h"

#include "base/memory.h"
#include "emulate/descriptors.h"
#include "emulate/locked_pages.h"
#include "record/hook_filter.h"
#include "record/recovery_watch.h"
#include "sandbox/dirty_pages.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include "sandbox/mapping_table.h"
#include "sandbox/resettable.h"
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    MAX_OTHERS = 256,
    HUGE_PAGE_BYTES = 1 << 21
};

static const uintptr_t REGION_START = LAYOUT_MAPPINGS;
static const uintptr_t REGION_END = 0x4f0000000000;
static const size_t LARGEST_PLACED = (size_t)1 << 42;

static struct placement *placement;
static bool *over_page_cache;
static uintptr_t cursor;

/* What the present recovery has mapped besides the heap. */
static struct {
    void *start;
    size_t size;
} others[MAX_OTHERS];
static size_t other_count;
static bool unsaved_memory;

void mappings_init(void) {
    placement = share(sizeof *placement);
    over_page_cache = share(sizeof *over_page_cache);
    placement->next = greatest(placement->next, REGION_START);
    cursor = layout_constructor_address() ? layout_constructor_address() : REGION_START;
}

void mappings_set_medium(bool page_cache) {
    *over_page_cache = page_cache;
}

bool mappings_are_over_page_cache(void) {
    return *over_page_cache;
}

struct placement mappings_placement(void) {
    return *placement;
}

void mappings_restore_placement(struct placement saved) {
    *placement = saved;
}

void mappings_note_malloc_bytes(size_t bytes) {
    size_t known = __atomic_load_n(&placement->malloc_bytes, __ATOMIC_RELAXED);
    while (known < bytes &&
           !__atomic_compare_exchange_n(&placement->malloc_bytes, &known, bytes, false,
                                        __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
    }
}

void mappings_start_session(void) {
    cursor = placement->next;
}

static void add(struct mapping mapping) {
    mapping_table_add(mapping);
    watch_mapping(&mapping, true);
    hooks_update();
}

/* Forget a range. A parked mapping that touches it goes altogether. */
static void carve(char *start, size_t size, bool parked_only) {
    char *end = start + size;
    for (size_t index = mapping_count_below(end); index-- > 0;) {
        struct mapping old = *mapping_number(index);
        if (old.start + old.size <= start) {
            return;
        }
        if (parked_only && !old.parked) {
            continue;
        }
        watch_mapping(&old, false);
        dirty_pages_forget(start, size);
        mapping_table_remove(index);
        hooks_update();
        if (old.parked) {
            munmap(old.start, old.size);
            continue;
        }
        if (old.start < start) {
            struct mapping head = old;
            head.size = start - old.start;
            add(head);
        }
        if (old.start + old.size > end) {
            old.location += end - old.start;
            old.size -= end - old.start;
            old.start = end;
            add(old);
        }
    }
}

static void move_cursor(uintptr_t next) {
    cursor = next;
    if (mode != MODE_CHECK) {
        placement->next = cursor;
    }
}

static char *choose_address(size_t size) {
    size_t alignment = size >= HUGE_PAGE_BYTES ? HUGE_PAGE_BYTES : 1 << 16;
    if (size > LARGEST_PLACED) {
        return NULL;
    }
    uintptr_t start = round_up(cursor + size > REGION_END ? REGION_START : cursor, alignment);
    move_cursor(start + size + alignment);
    return (char *)start;
}

static bool unpark(const struct mapping *wanted) {
    struct mapping *old = mapping_at(wanted->start);
    if (old && old->parked && old->start == wanted->start && old->size == wanted->size &&
        old->location == wanted->location && old->protection == wanted->protection &&
        wanted->shared) {
        old->parked = false;
        return true;
    }
    return false;
}

static void note_other(void *start, size_t size, int protection) {
    if (!reset_is_expected()) {
        unsaved_memory |= protection & PROT_WRITE;
    } else if (other_count < MAX_OTHERS) {
        others[other_count].start = start;
        others[other_count++].size = size;
    } else {
        forbid_reset();
    }
}

/* Whether a mapping goes on where another ends, in memory and in the file. */
static bool continues(const struct mapping *first, const struct mapping *second) {
    return first && !first->parked && first->shared == second->shared &&
           first->syncs == second->syncs && first->protection == second->protection &&
           first->location + first->size == second->location;
}

/* Neighbours become one, as they do in the kernel. It is then too late to park them. */
static void add_or_join(struct mapping mapping) {
    struct mapping *before = mapping_at(mapping.start - 1);
    if (!continues(before, &mapping)) {
        add(mapping);
        return;
    }
    watch_mapping(&mapping, true);
    struct mapping joined = *before;
    joined.size += mapping.size;
    joined.altered = true;
    mapping_table_remove(before - mapping_number(0));
    mapping_table_add(joined);
    hooks_update();
}

static void note_heap(struct mapping mapping) {
    add_or_join(mapping);
    if (mapping.shared) {
        placement->heap_mapped = true;
        dirty_pages_protect(mapping.start, mapping.size, mapping.protection);
    }
}

/* The heap behaves as persistent memory does, except under the fault that models a page cache. */
static bool refuses_sync(int flags) {
    return (flags & MAP_TYPE) == MAP_SHARED_VALIDATE && (flags & MAP_SYNC) && *over_page_cache;
}

static int without_sync(int flags) {
    bool validated = (flags & MAP_TYPE) == MAP_SHARED_VALIDATE;
    return (validated ? (flags & ~MAP_TYPE) | MAP_SHARED : flags) & ~MAP_SYNC;
}

void *mappings_map(void *address, size_t size, int protection, int flags, int descriptor,
                   off_t offset) {
    int file = flags & MAP_ANONYMOUS ? NO_FILE : descriptors_file(descriptor);
    if (refuses_sync(flags)) {
        errno = EOPNOTSUPP;
        return MAP_FAILED;
    }
    bool fixed = flags & (MAP_FIXED | MAP_FIXED_NOREPLACE);
    struct mapping mapping = {.start = address || fixed ? address : choose_address(size),
                              .size = round_up(size, getpagesize()),
                              .location = location_in(file, offset),
                              .protection = protection,
                              .shared = (flags & MAP_TYPE) != MAP_PRIVATE,
                              .chosen = address};
    flags = without_sync(flags) & ~(MAP_POPULATE | MAP_LOCKED);
    mapping.syncs =
        file != NO_FILE && mapping.shared && (descriptors_flags(descriptor) & O_ACCMODE) == O_RDWR;
    /* A parked mapping must not keep the target's open file, and so its locks, alive. */
    bool parkable = mapping.syncs && mode == MODE_CHECK;
    if (parkable && (flags & MAP_TYPE) == MAP_SHARED && unpark(&mapping)) {
        return mapping.start;
    }
    carve(mapping.start, mapping.size, true);
    layout_give_way(mapping.start, mapping.size);
    mapping.altered = !parkable;
    mapping.start = mmap(mapping.start, size, protection, flags,
                         parkable ? files_descriptor(file) : descriptor, offset);
    if (mapping.start == MAP_FAILED) {
        return MAP_FAILED;
    }
    carve(mapping.start, mapping.size, false);
    if (file == NO_FILE) {
        note_other(mapping.start, mapping.size, protection);
    } else {
        note_heap(mapping);
    }
    return mapping.start;
}

/* The engine may map something there next, which the reset must leave alone. Returns whether
 * the present recovery had mapped it. */
static bool forget_other(void *address, size_t size) {
    for (size_t index = 0; index < other_count; index++) {
        if (others[index].start == address && others[index].size <= size) {
            others[index] = others[--other_count];
            return true;
        }
    }
    return false;
}

int mappings_unmap(void *address, size_t size) {
    if (munmap(address, size) != 0) {
        return -1;
    }
    carve(address, round_up(size, getpagesize()), false);
    forget_other(address, round_up(size, getpagesize()));
    return 0;
}

/* A mapping grows where it is if it can, and otherwise moves to where a new one would land. */
static char *resize(char *start, size_t size, size_t new_size, int flags, char *new_start) {
    carve(flags & MREMAP_FIXED ? new_start : start, new_size, true);
    layout_give_way(flags & MREMAP_FIXED ? new_start : start, new_size);
    if (flags != MREMAP_MAYMOVE && flags != 0) {
        return mremap(start, size, new_size, flags, new_start);
    }
    if (mremap(start, size, new_size, 0) != MAP_FAILED) {
        if ((uintptr_t)start < cursor && (uintptr_t)start + new_size > cursor) {
            move_cursor((uintptr_t)start + new_size);
        }
        return start;
    }
    if (!flags) {
        return MAP_FAILED;
    }
    new_start = choose_address(new_size);
    carve(new_start, new_size, true);
    char *room = mmap(new_start, new_size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (room == MAP_FAILED) {
        return MAP_FAILED;
    }
    char *moved = mremap(start, size, new_size, MREMAP_MAYMOVE | MREMAP_FIXED, room);
    if (moved == MAP_FAILED) {
        munmap(room, new_size);
    }
    return moved;
}

void *mappings_remap(void *address, size_t size, size_t new_size, int flags, void *new_address) {
    const struct mapping *old = mapping_at(address);
    struct mapping moved = old ? *old : (struct mapping){0};
    moved.altered = true;
    moved.location = old ? mapping_location(old, address) : 0;
    moved.size = round_up(new_size, getpagesize());
    if (old) {
        mprotect(address, size, old->protection); /* mremap needs it all alike */
    }
    moved.start = resize(address, size, moved.size, flags, new_address);
    if (moved.start == MAP_FAILED) {
        int error = errno;
        if (old) {
            dirty_pages_protect(address, size, moved.protection);
        }
        errno = error;
        return MAP_FAILED;
    }
    carve(address, round_up(size, getpagesize()), false);
    carve(moved.start, moved.size, false);
    if (old) {
        note_heap(moved);
    } else if (forget_other(address, round_up(size, getpagesize()))) {
        note_other(moved.start, moved.size, PROT_WRITE);
    } else {
        forbid_reset();
    }
    return moved.start;
}

int mappings_protect(void *address, size_t size, int protection) {
    struct mapping *mapping = mapping_at(address);
    bool own = mapping;
    for (size_t index = 0; index < other_count; index++) {
        own |= (uintptr_t)address - (uintptr_t)others[index].start < others[index].size;
    }
    forbid_reset_if(!own);
    unsaved_memory |= !own && !reset_is_expected() && (protection & PROT_WRITE);
    int result = mprotect(address, size, protection);
    if (result == 0 && mapping) {
        mapping->altered = true;
        mapping->protection |= protection;
        dirty_pages_protect(address, size, protection);
    }
    return result;
}

void mappings_note_unsaved_memory(void) {
    unsaved_memory = true;
    forbid_reset();
}

bool mappings_have_unsaved_memory(void) {
    return unsaved_memory;
}

void mappings_drop_parked(void) {
    carve((char *)mappings_low, mappings_span, true);
}

void mappings_reset(void) {
    locked_pages_clear();
    while (other_count) {
        other_count--;
        mappings_unmap(others[other_count].start, others[other_count].size);
    }
    /* A stored address could reach a parked mapping that the next recovery fails to ask for. */
    bool several = mapping_count() > 1;
    for (size_t index = mapping_count(); index-- > 0;) {
        if (mapping_number(index)->altered || (several && mapping_number(index)->chosen)) {
            mappings_unmap(mapping_number(index)->start, mapping_number(index)->size);
        } else {
            mapping_number(index)->parked = true;
        }
    }
    mappings_start_session();
}
