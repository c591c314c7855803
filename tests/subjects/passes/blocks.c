/* Equal blocks, each with a tag. The list of free ones is volatile. After a crash it is rebuilt
 * lazily, by whichever call needs it first. A macro adds each optional part of the adapter. */
#include "common.h"

#include <crashtest.h>
#include <pthread.h>
#include <time.h>

#ifndef BLOCK_BYTES
#define BLOCK_BYTES 512
#endif

enum {
    TAG_BYTES = 64,
    OBJECT_BYTES = BLOCK_BYTES - TAG_BYTES,
    MOST_BLOCKS = 1 << 20,
    WAITING_FREES = 40,
    NAPS = 300,
    GUARD = 0x600d
};

enum state {
    FREE,
    USED,
    RESERVED
};

struct tag {
    uint64_t state;
    uint64_t guard_offset;
};

static struct {
    uint64_t root;
    uint64_t is_open;
    uint64_t carved;
    struct {
        uint64_t is_valid, destination, value, block, state;
    } redo;
} *header;

static char *base;
static size_t mapped_bytes;
static int file;
static bool is_recovered;
static uint64_t carved;
static uint32_t *list;
static uint32_t listed;
static uint32_t waiting;       /* at the top of the list, and not to be used yet */
static uint32_t unsaved_frees; /* at the far end of the list */
static uint32_t in_use, times_emptied;
static pthread_t scanner;
static uint64_t scanned;

static struct tag *tag_of(uint64_t block) {
    return (struct tag *)(base + block * BLOCK_BYTES);
}

static void list_free_blocks(uint64_t last) {
    for (uint64_t block = last; block; block--) {
        if (tag_of(block)->state == FREE) {
            list[listed++] = block;
        }
    }
}

static void recover(void) {
    if (!is_recovered) {
        is_recovered = true;
        carved = header->carved;
        list_free_blocks(carved);
    }
}

static void *scan(void *unused) {
    for (int nap = 0; way_is("throttled") && nap < NAPS; nap++) {
        usleep(1000);
    }
    list_free_blocks(scanned);
    return unused;
}

static void replay(void) {
    if (header->redo.is_valid) {
        put((uint64_t *)(base + header->redo.destination), header->redo.value);
        put(&tag_of(header->redo.block)->state, header->redo.state);
        put(&header->redo.is_valid, 0);
    }
}

static void take_long(void) {
    struct timespec start, now;
    clock_gettime(CLOCK_MONOTONIC, &start);
    do {
        clock_gettime(CLOCK_MONOTONIC, &now);
    } while ((now.tv_sec - start.tv_sec) * 1000000000 + now.tv_nsec - start.tv_nsec < 20000000);
}

int ct_open(const char *dir, size_t size) {
    mapped_bytes = way_is("grows") ? (size_t)1 << 32 : size;
    header = (void *)(base = map_file(dir, size, mapped_bytes, &file));
    list = malloc(MOST_BLOCKS * sizeof *list);
    replay();
    if (way_is("slow") && header->is_open) {
        take_long();
    }
    for (volatile bool hangs = way_is("hangs") && header->is_open; hangs;) {
    }
    if (way_is("background") && header->is_open) {
        is_recovered = true;
        scanned = carved = header->carved;
        pthread_create(&scanner, NULL, scan, NULL);
    } else if (!header->is_open) {
        recover();
    }
    put(&header->is_open, 1);
    return 0;
}

void ct_close(void) {
    put(&header->is_open, 0);
    if (scanner) {
        pthread_join(scanner, NULL);
    }
    munmap(base, mapped_bytes);
    close(file);
}

static uint64_t carve(void) {
    size_t end = (carved + 2) * BLOCK_BYTES;
    bool keeps_some = way_is("every-other-time") && times_emptied && times_emptied % 2 == 0;
    if (end + (keeps_some ? mapped_bytes / 8 : 0) > mapped_bytes) {
        return 0;
    }
    if (way_is("grows") && end > (size_t)lseek(file, 0, SEEK_END) && ftruncate(file, 2 * end)) {
        abort();
    }
    put(&header->carved, ++carved);
    return carved;
}

/* A crash in here leaves three blocks that are neither objects nor free. */
static void strand(void) {
    for (enum state state = RESERVED; listed >= 3; state = FREE) {
        for (uint32_t index = 0; index < 3; index++) {
            put(&tag_of(list[index])->state, state);
        }
        if (state == FREE) {
            return;
        }
    }
}

static uint64_t take_block(void) {
    if (!way_is("lazy-alloc")) {
        recover();
    }
    uint64_t block = way_is("new-first") || listed == waiting ? carve() : 0;
    if (!block && listed) {
        waiting = listed == waiting ? 0 : waiting;
        block = list[--listed - waiting];
        list[listed - waiting] = list[listed];
    }
    if (way_is("strands")) {
        strand();
    }
    return block;
}

static void give_back(uint64_t block) {
    if (way_is("at-checkpoints")) {
        list[MOST_BLOCKS - ++unsaved_frees] = block;
    } else if (!way_is("never-reuses")) {
        list[listed++] = block;
        waiting = way_is("defers") && waiting < WAITING_FREES ? waiting + 1 : 0;
    }
}

/* A word of the allocator's own, which lies inside an object that is large enough. */
static void place_guard(uint64_t block, size_t size) {
    size_t offset = way_is("guard-at-end") ? size - 8 : way_is("guard-inside") ? size / 2 : 0;
    offset = size > 256 * 1024 && offset ? TAG_BYTES + offset / 8 * 8 : 0;
    if (offset || tag_of(block)->guard_offset) {
        put((uint64_t *)((char *)tag_of(block) + (offset ? offset : TAG_BYTES)), GUARD);
        put(&tag_of(block)->guard_offset, offset);
    }
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    uint64_t block = size <= OBJECT_BYTES ? take_block() : 0;
    if (!block) {
        return 0;
    }
    in_use++;
    place_guard(block, size);
    tag_of(block)->state = USED;
    if (!way_is("unflushed")) {
        persist(tag_of(block), sizeof(uint64_t));
    }
    return block * BLOCK_BYTES + TAG_BYTES;
}

void ct_free(ct_ref ref) {
    struct tag *tag = tag_of(ref / BLOCK_BYTES);
    if (!way_is("lazy-free")) {
        recover();
    }
    put(&tag->state, FREE);
    give_back(ref / BLOCK_BYTES);
    times_emptied += --in_use == 0;
}

ct_ref ct_get_root(void) {
    return header->root;
}

void ct_set_root(ct_ref ref) {
    put(&header->root, ref);
}

#ifdef READ_WRITE
void ct_read(ct_ref ref, size_t offset, void *to, size_t size) {
    memcpy(to, base + ref + offset, size);
}

void ct_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    if (size == sizeof(uint64_t)) {
        put((uint64_t *)(base + ref + offset), *(const uint64_t *)from);
    } else {
        memcpy(base + ref + offset, from, size);
        persist(base + ref + offset, size);
    }
}
#else
void *ct_addr(ct_ref ref) {
    return base + ref;
}
#endif

#ifdef WALK
void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    recover();
    for (uint64_t block = 1; block <= carved; block++) {
        if (tag_of(block)->state == USED) {
            visit(block * BLOCK_BYTES + TAG_BYTES, OBJECT_BYTES);
        }
    }
}
#endif

#ifdef CHECK
const char *ct_check(void) {
    recover();
    for (uint64_t block = 1; block <= carved; block++) {
        const struct tag *tag = tag_of(block);
        const uint64_t *guard = (const uint64_t *)((const char *)tag + tag->guard_offset);
        if (tag->state == USED && tag->guard_offset && *guard != GUARD) {
            return "a guard was overwritten";
        }
    }
    return NULL;
}
#endif

#ifdef CHECKPOINTS
/* It is right only under restart. */
void ct_checkpoint(void) {
    while (unsaved_frees) {
        list[listed++] = list[MOST_BLOCKS - unsaved_frees--];
    }
}
#endif

#ifdef INTO
static void commit(uint64_t destination, uint64_t value, uint64_t block, enum state state) {
    put(&header->redo.destination, destination);
    put(&header->redo.value, value);
    put(&header->redo.block, block);
    put(&header->redo.state, state);
    put(&header->redo.is_valid, 1);
    replay();
}

ct_ref ct_alloc_into(ct_ref holder, size_t offset, size_t size, unsigned refs,
                     void (*fill)(ct_ref ref)) {
    (void)refs;
    recover();
    uint64_t block = size > OBJECT_BYTES ? 0 : listed ? list[--listed] : carve();
    ct_ref ref = block ? block * BLOCK_BYTES + TAG_BYTES : 0;
    if (ref) {
        fill(ref);
        commit(holder + offset, ref, block, USED);
    }
    return ref;
}

void ct_free_from(ct_ref holder, size_t offset, ct_ref ref) {
    recover();
    commit(holder + offset, 0, ref / BLOCK_BYTES, FREE);
    list[listed++] = ref / BLOCK_BYTES;
}
#endif

#ifdef UNUSED_FUNCTIONS
ct_ref ct_realloc(ct_ref ref, size_t size) {
    return size <= OBJECT_BYTES ? ref : 0;
}

void ct_abort(void) {
}
#endif
