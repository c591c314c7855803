#include "emulate/persistent_malloc.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/setup.h"
#include "emulate/access.h"
#include "emulate/descriptors.h"
#include "emulate/malloc_arena.h"
#include "emulate/mappings.h"
#include "emulate/scheduler.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    ALIGNMENT = 16,
    JUNK_END_BYTES = 64 * 1024, /* the middle of a larger block is left as it is */
    FREED_BYTE = 0xdb
};

static char *const START = (char *)LAYOUT_PERSISTENT_MALLOC;
static const size_t FILE_BYTES = LAYOUT_PERSISTENT_MALLOC_BYTES;

static bool is_on;
static bool is_locked; /* against threads that run freely */
static size_t used;    /* whole pages */

/* Blocks are cut from a run of pages. Those that are to be zeros have one of their own. */
static struct run {
    size_t next;
    size_t end;
} runs[2];

/* Of the block that starts at each multiple of ALIGNMENT. A kept image comes without them. */
static uint32_t *sizes;

void persistent_malloc_init(void) {
    sizes = share(FILE_BYTES / ALIGNMENT * sizeof *sizes);
}

static int open_file(void) {
    char path[PATH_BYTES + 16];
    struct stat status;
    snprintf(path, sizeof path, "%s/malloc", files_heap_directory());
    int descriptor = descriptors_unpark(path, O_RDWR);
    if (descriptor >= 0) {
        return descriptor;
    }
    if (stat(path, &status) != 0 || (size_t)status.st_size != FILE_BYTES) {
        before_file_change();
        descriptor = open(path, O_RDWR | O_CREAT, 0600);
        require(ftruncate(descriptor, FILE_BYTES) == 0, "make the file for malloc");
        close(descriptor);
        after_file_change();
    }
    return descriptors_note(open(path, O_RDWR), path, O_RDWR);
}

void persistent_malloc_start(void) {
    if (setup()->persistent_malloc) {
        int descriptor = open_file();
        void *start =
            mappings_map(START, FILE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
        errno = start == MAP_FAILED ? errno : EEXIST;
        require(start == START, "map the file for malloc");
        descriptors_close(descriptor);
        used = greatest(round_up(mappings_placement().malloc_bytes, PAGE_BYTES), PAGE_BYTES);
        memset(runs, 0, sizeof runs);
        is_on = true;
    }
}

void persistent_malloc_stop(void) {
    is_on = false;
}

bool persistent_malloc_is_on(void) {
    return is_on;
}

static void fill_ends(char *start, size_t size, void (*fill)(char *start, size_t size)) {
    size_t front = least(size, JUNK_END_BYTES);
    size_t back = least(size - front, JUNK_END_BYTES);
    fill(start, front);
    if (back) {
        fill(start + size - back, back);
    }
}

/* Each bit is set in some words and clear in others, and no word is a valid pointer. */
static void write_junk(char *to, const char *place, size_t size) {
    static const uint8_t bytes[] = {0x5a, 0xa5, 0x01, 0xff};
    for (size_t done = 0; done < size; done += WORD_BYTES) {
        uint64_t chance = mix(place + done - START, 0);
        memset(to + done, bytes[chance % COUNT(bytes)], WORD_BYTES);
    }
}

/* The pages are new, so making them durable settles no store of the target's. */
static void fill_new_pages(char *start, size_t size) {
    static char junk[JUNK_END_BYTES];
    if (mode == MODE_RECORD && mapping_at(start)) {
        write_junk(junk, start, size);
        record_durable_copy(start, junk, size);
    } else if (mode != MODE_CHECK) {
        write_junk(start, start, size);
    }
}

/* In a recovery nothing need be durable, and what is written must be put back, so only the block
 * itself is filled. */
static void fill_new_block(char *start, size_t size) {
    access_write(start, size, STORE_PLAIN);
    write_junk(start, start, size);
}

static void fill_freed_block(char *start, size_t size) {
    access_fill(start, FREED_BYTE, size);
}

static size_t cut_block(size_t size, size_t alignment, bool zeroed) {
    struct run *run = &runs[zeroed];
    size_t start = round_up(run->next, alignment);
    if (start + size > run->end) {
        start = round_up(used, alignment);
        if (start + size >= FILE_BYTES) {
            give_up(TROUBLE_LIMIT, "one workload took over 4 GiB from the persistent malloc");
        }
        used = run->end = round_up(start + size, PAGE_BYTES);
        if (mode != MODE_CHECK) {
            mappings_note_malloc_bytes(used);
        }
        if (!zeroed) {
            fill_ends(START + start, run->end - start, fill_new_pages);
        }
    }
    run->next = start + size;
    sizes[start / ALIGNMENT] = size;
    return start;
}

void *persistent_malloc_allocate(size_t size, size_t alignment, bool zeroed) {
    if (size > FILE_BYTES || alignment > FILE_BYTES) {
        errno = ENOMEM;
        return NULL;
    }
    size = round_up(greatest(size, 1), WORD_BYTES);
    while (__atomic_test_and_set(&is_locked, __ATOMIC_ACQUIRE)) {
        scheduler_yield();
    }
    char *block = START + cut_block(size, greatest(alignment, ALIGNMENT), zeroed);
    __atomic_clear(&is_locked, __ATOMIC_RELEASE);
    if (mode == MODE_CHECK && !zeroed) {
        fill_ends(block, size, fill_new_block);
    }
    return block;
}

static size_t size_of(const void *pointer) {
    return sizes[((const char *)pointer - START) / ALIGNMENT];
}

/* The mark of a free lies in the block, so a crash can undo it as it can a real allocator's. */
void persistent_malloc_free(void *pointer) {
    if (!is_on || !size_of(pointer)) {
        return;
    }
    uint64_t mark = (uint64_t)FREED_BYTE << 56 | mix((char *)pointer - START, 0) >> 8;
    access_read(pointer, sizeof mark);
    if (*(uint64_t *)pointer == mark) {
        arena_misused("double free detected");
    }
    access_copy_in_order(pointer, &mark, sizeof mark);
    fill_ends((char *)pointer + sizeof mark, size_of(pointer) - sizeof mark, fill_freed_block);
}

bool persistent_malloc_owns(const void *pointer) {
    return setup()->persistent_malloc && (uintptr_t)pointer - (uintptr_t)START < FILE_BYTES;
}

size_t persistent_malloc_bound(const void *pointer) {
    return size_of(pointer) ? size_of(pointer) : (size_t)(START + used - (const char *)pointer);
}

static void **root_word(void) {
    if (!is_on) {
        give_up(
            TROUBLE_PROGRAM,
            "crashtest_root and crashtest_set_root need persistent_malloc = true in the manifest");
    }
    return (void **)START;
}

EXPORT void *crashtest_root(void) {
    access_read(root_word(), sizeof(void *));
    return *root_word();
}

EXPORT void crashtest_set_root(void *root) {
    access_copy_in_order(root_word(), &root, sizeof root);
    if (mappings_are_over_page_cache()) {
        access_msync(START, PAGE_BYTES, MS_SYNC);
    } else {
        access_flush(EVENT_CLFLUSH, START, sizeof root); /* which completes none of the target's */
    }
}
