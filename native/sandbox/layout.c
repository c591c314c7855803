#include "sandbox/layout.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    MAX_PLUGS = 256,
    LARGEST_PLUG_BITS = 45,
    STRIDE_BITS = 38
};

/* Odd addresses, clear of the round ones that allocators ask for. */
static const uintptr_t CEILINGS = 0x6b5300000000;
static const uintptr_t ARENAS = 0x10d100000000;
static const uintptr_t CONSTRUCTORS = 0x0e1300000000;

static enum layout present;

static struct plug {
    char *start;
    size_t size;
} plugs[MAX_PLUGS];
static size_t plug_count;

static uintptr_t own_part_of(uintptr_t base) {
    return present == LAYOUT_WORKER ? 0 : base + ((uintptr_t)present << STRIDE_BITS);
}

static bool plug_above(uintptr_t ceiling, size_t size) {
    char *start = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED) {
        return false;
    }
    if ((uintptr_t)start < ceiling) {
        munmap(start, size);
        return false;
    }
    plugs[plug_count++] = (struct plug){start, size};
    return true;
}

/* The kernel puts a mapping into the highest gap that fits, below a random base. Once every gap
 * above the ceiling is plugged, that base no longer matters. A limit on address space would be used
 * up by the plugs, so under one the layout stays random. */
void layout_enter(enum layout layout) {
    struct rlimit limit;
    present = layout;
    if (getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY) {
        return;
    }
    for (size_t size = (size_t)1 << LARGEST_PLUG_BITS; size >= (size_t)getpagesize(); size /= 2) {
        while (plug_count < MAX_PLUGS && plug_above(own_part_of(CEILINGS), size)) {
        }
    }
}

enum layout layout_present(void) {
    return present;
}

void layout_give_way(const void *start, size_t size) {
    for (size_t index = plug_count; index-- > 0;) {
        struct plug plug = plugs[index];
        if (plug.start < (const char *)start + size &&
            (const char *)start < plug.start + plug.size) {
            munmap(plug.start, plug.size);
            plugs[index] = plugs[--plug_count];
        }
    }
}

uintptr_t layout_arena_address(void) {
    return own_part_of(ARENAS);
}

uintptr_t layout_constructor_address(void) {
    return own_part_of(CONSTRUCTORS);
}
