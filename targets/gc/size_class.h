/* Keeps the blocks of small and medium objects, and changes their marks while the heap is online.
 *
 * A class has the blocks of one object size in one arena. Threads are spread over the arenas, so
 * threads that free their own objects share no lock and no cache line. A block moves to another
 * arena only while it is idle, so whoever holds one of its objects can find its class with no lock.
 */
#ifndef MAK_SIZE_CLASS_H
#define MAK_SIZE_CLASS_H

#include "dirty.h"
#include "heap.h"

enum {
    MAK_ARENAS = 16,
    MAK_FIRST_ARENA = 0, /* has all medium objects */
    MAK_FREE_LIST_MAX_BYTES = 2 * MAK_BLOCK_BYTES
};

/* A stack of free objects, all of them marked. It lives outside the heap. */
struct mak_free_list {
    void **objects;
    uint32_t count;
    uint32_t capacity;
};

/* A class is made when it is first needed, and exists for every block in use. */
struct mak_size_class {
    uint32_t object_bytes;
    uint32_t objects_per_block;
    uint32_t arena;
    struct mak_size_class *next;

    /* Guards the next three, and the marks of the class's blocks. */
    _Alignas(PERSIST_LINE_BYTES) pthread_mutex_t lock;
    uint32_t reclaim_list; /* the blocks that have both marked and unmarked objects */
    uint32_t idle_list;
    struct mak_dirty_lines dirty_marks;

    /* Medium classes only. */
    pthread_mutex_t shared_lock;
    struct mak_free_list shared;
    void *shared_objects[];
};

/* Some objects of one block, on their way to or from a free list. */
struct mak_run {
    struct mak_header *header;
    uint64_t marks[MAK_MARK_WORDS];
    uint32_t count; /* of the marks; set only on the way from a list */
};

enum {
    MAK_MAX_RUNS = 32
};

static inline uint32_t mak_free_list_capacity(size_t object_bytes) {
    return MAK_FREE_LIST_MAX_BYTES / (uint32_t)object_bytes;
}

static inline uint32_t mak_arena_of(const struct mak_header *header) {
    return header->core.size <= MAK_SMALL_MAX_BYTES ? header->arena % MAK_ARENAS : MAK_FIRST_ARENA;
}

/* NULL if there is no transient memory to make it. */
struct mak_size_class *mak_size_class_for(size_t object_bytes, uint32_t arena);

/* The head of the list of all classes. */
struct mak_size_class *mak_first_size_class(void);

/* Take charge of a block from an earlier session. False without transient memory. */
bool mak_size_class_adopt(struct mak_header *header);

/* Mark all the free objects of one block, and give them to the caller. The block is the class's
 * own, or else another arena's, or else new. False if the heap is full. */
bool mak_size_class_claim(struct mak_size_class *size_class, struct mak_run *run);

/* Unmark up to MAK_MAX_RUNS runs, of any classes. Aborts on an object that is not marked. */
void mak_size_classes_release(const struct mak_run *runs, size_t count);

/* A block of small objects that has lost its last mark waits, idle, for its size to want it again.
 * That saves two logged updates. Idle blocks are freed before any chunk is cut, so they never make
 * the heap grow or a request fail. */
void mak_idle_blocks_free(void);

/* Free the idle blocks, and then do as mak_chunk_allocate does. */
struct mak_header *mak_new_chunk(size_t object_bytes, uint32_t arena);

void mak_size_classes_reset(void);

#endif
