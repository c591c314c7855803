/* A file that grows by a page for each new slot. The header says how long it is. */
#include "storage.h"

enum {
    LENGTH = SPARE
};

static const size_t RESERVED_BYTES = (size_t)1 << 40;
static char *const FIXED_ADDRESS = (char *)0x100000000000;
static size_t mapped;

static uint64_t *length(void) {
    return (uint64_t *)(heap + LENGTH);
}

static void grow_file(size_t end) {
    struct stat status;
    int failed = fstat(heap_file, &status);
    if (way("fallocate")) {
        failed |= fallocate(heap_file, 0, 0, end);
    } else if (way("posix_fallocate")) {
        failed |= posix_fallocate(heap_file, 0, end);
    } else if ((size_t)status.st_size < end) {
        failed |=
            way("pwrite") ? pwrite(heap_file, "", 1, end - 1) != 1 : ftruncate(heap_file, end);
    }
    if (failed) {
        abort();
    }
}

static void grow_mapping(size_t end) {
    if (way("reservation") || way("fixed")) {
        for (; mapped < end; mapped += PAGE) {
            map_file(heap + mapped, PAGE, MAP_SHARED | MAP_FIXED, heap_file, mapped);
        }
    } else if (way("map-again")) {
        munmap(heap, mapped);
        heap = map_file(NULL, end, MAP_SHARED, heap_file, 0);
    } else {
        heap = mremap(heap, mapped, end, MREMAP_MAYMOVE);
    }
    mapped = end;
}

static void set_length(size_t end) {
    *length() = end;
    if (!fault("length-unflushed")) {
        storage_persist(LENGTH, sizeof(uint64_t));
    }
}

void storage_reach(size_t end) {
    if (end > mapped) {
        if (fault("length-first")) {
            set_length(end);
        }
        grow_file(end);
        grow_mapping(end);
        set_length(end);
    }
}

static char *map_header(void) {
    char *address = way("fixed") ? FIXED_ADDRESS : NULL;
    if (way("reservation")) {
        address = mmap(NULL, RESERVED_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE,
                       -1, 0);
    }
    mapped = FIRST_SLOT;
    return map_file(address, mapped, MAP_SHARED | (address ? MAP_FIXED : 0), heap_file, 0);
}

int storage_open(const char *dir, size_t size) {
    (void)size;
    heap_file = open_in(dir, "heap", O_CREAT);
    grow_file(FIRST_SLOT);
    heap = map_header();
    if (*length() > mapped) {
        grow_mapping(*length());
    }
    if (way("in-recovery") && mapped < HEAP_BYTES) {
        storage_reach(mapped + PAGE);
    }
    return 0;
}
