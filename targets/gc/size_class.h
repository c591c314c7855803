/* Moves the objects of one size between their blocks and the free lists. A sweep refills a list
 * with a block's free objects, and a truncation gives back part of a list that is too long. */
#ifndef MAK_SIZE_CLASS_H
#define MAK_SIZE_CLASS_H

#include "dirty.h"
#include "heap.h"

enum {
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
    pthread_mutex_t lock; /* guards the lists, and the marks of the class's blocks */
    uint32_t object_bytes;
    uint32_t objects_per_block;
    uint32_t reclaim_list;       /* exactly the blocks that have an unmarked object */
    struct mak_free_list shared; /* medium classes only */
    struct mak_dirty_lines dirty_marks;
    struct mak_size_class *next;
    void *shared_objects[];
};

static inline uint32_t mak_free_list_capacity(size_t object_bytes) {
    return MAK_FREE_LIST_MAX_BYTES / (uint32_t)object_bytes;
}

/* NULL if there is no transient memory to make it. */
struct mak_size_class *mak_size_class_for(size_t object_bytes);

/* The head of the list of all classes. */
struct mak_size_class *mak_first_size_class(void);

/* Take charge of a block from an earlier session. False without transient memory. */
bool mak_size_class_adopt(struct mak_header *header);

/* These need the class's lock. */

/* Fill an empty list from one block. False if the heap is full. */
bool mak_free_list_refill(struct mak_size_class *size_class, struct mak_free_list *list);

/* Give all but the `keep` newest objects back to their blocks. */
void mak_free_list_truncate(struct mak_size_class *size_class, struct mak_free_list *list,
                            uint32_t keep);

/* These take it. */

void *mak_medium_allocate(size_t object_bytes);
void mak_medium_free(void *object, size_t object_bytes);
void mak_medium_drain(void);

void mak_size_classes_reset(void);

#endif
