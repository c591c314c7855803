#include "base/memory.h"

#include "base/escape.h"
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

/* A fork costs by the mapping, and a child faults its pages in anew. So all memory of one kind is
 * one mapping, with the small pieces side by side. Unmapped space on both sides keeps a target's
 * overruns out of it. */
struct region {
    int sharing;
    char *small;
    char *large;
    char *end;
};

enum {
    SHARED_DESCRIPTOR = 180,
    GUARD_BYTES = 1 << 21,
    SMALL_BYTES = 1 << 16,
    SMALL_PART_BYTES = 1 << 20
};

static const uintptr_t SHARED_ADDRESS = 0x120300000000;
/* Away from the libraries, each of which needs room nearby for its translation. */
static void *const PRIVATE_ADDRESS = (void *)0x120800000000;
static const size_t REGION_BYTES = (size_t)1 << 34;

static int shared_descriptor;
static bool borrowed;

/* Shared memory is a file at a fixed address, so that a program can attach to it. */
static void *map_shared(void) {
    if (!borrowed) {
        int low = memfd_create("crashtest", MFD_CLOEXEC);
        shared_descriptor = fcntl(low, F_DUPFD_CLOEXEC, SHARED_DESCRIPTOR);
        require(ftruncate(shared_descriptor, REGION_BYTES) == 0, "make shared memory");
        close(low);
    }
    void *start = mmap((void *)SHARED_ADDRESS, REGION_BYTES, PROT_READ | PROT_WRITE,
                       MAP_SHARED | MAP_NORESERVE, shared_descriptor, 0);
    errno = start == MAP_FAILED ? errno : EEXIST;
    return borrowed && start != (void *)SHARED_ADDRESS ? MAP_FAILED : start;
}

static void *map_private(void) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    char *guarded = mmap(PRIVATE_ADDRESS, REGION_BYTES + 2 * GUARD_BYTES, PROT_NONE, flags, -1, 0);
    return guarded == MAP_FAILED ? MAP_FAILED
                                 : mmap(guarded + GUARD_BYTES, REGION_BYTES, PROT_READ | PROT_WRITE,
                                        flags | MAP_FIXED, -1, 0);
}

static void map_region(struct region *region) {
    region->small = region->sharing == MAP_SHARED ? map_shared() : map_private();
    require(region->small != MAP_FAILED, "reserve address space");
    madvise(region->small, REGION_BYTES, MADV_NOHUGEPAGE);
    region->large = region->small + SMALL_PART_BYTES;
    region->end = region->small + REGION_BYTES;
}

static void *take(struct region *region, size_t bytes) {
    if (!region->end) {
        map_region(region);
    }
    char **next = bytes <= SMALL_BYTES ? &region->small : &region->large;
    char *limit =
        bytes <= SMALL_BYTES ? region->end - REGION_BYTES + SMALL_PART_BYTES : region->end;
    bytes = round_up(bytes, bytes <= SMALL_BYTES ? LINE_BYTES : PAGE_BYTES);
    char *start = __atomic_fetch_add(next, bytes, __ATOMIC_RELAXED);
    errno = ENOMEM;
    require(start + bytes <= limit, "reserve address space");
    return start;
}

void *share(size_t bytes) {
    static struct region shared = {.sharing = MAP_SHARED};
    return take(&shared, bytes);
}

void *reserve(size_t bytes) {
    static struct region private = {.sharing = MAP_PRIVATE};
    return take(&private, bytes);
}

int memory_shared_descriptor(void) {
    return shared_descriptor;
}

void memory_borrow_shared(int descriptor) {
    shared_descriptor = descriptor;
    borrowed = true;
}

bool memory_is_borrowed(void) {
    return borrowed;
}
