#include "free_list.h"

#include <string.h>

enum {
    /* Multiplying by a reciprocal of this precision divides any offset in a block exactly. */
    RECIPROCAL_BITS = 24
};

_Static_assert(MAK_BLOCK_BYTES < (1 << RECIPROCAL_BITS) / MAK_MEDIUM_MAX_BYTES,
               "the error of a reciprocal must not add up to a whole object");

/* The lowest object goes on top, so that they come off in address order. */
bool mak_free_list_refill(struct mak_size_class *size_class, struct mak_free_list *list) {
    struct mak_run run;
    if (!mak_size_class_claim(size_class, &run)) {
        return false;
    }
    char *start = mak_chunk_start(run.header);
    size_t object_bytes = size_class->object_bytes;
    uint32_t count = mak_count_marks(run.marks);
    void **top = list->objects + count;
    for (size_t word = 0; word < MAK_MARK_WORDS; word++) {
        for (uint64_t marks = run.marks[word]; marks != 0; marks &= marks - 1) {
            size_t index = word * MAK_WORD_BITS + (size_t)__builtin_ctzll(marks);
            *--top = start + index * object_bytes;
        }
    }
    list->count = count;
    return count > 0;
}

/* Make a run of the leading objects that lie in one block. */
static void gather_run(struct mak_run *run, void *const *objects, uint32_t count) {
    *run = (struct mak_run){.header = mak_header_of_object(objects[0])};
    if (run->header->core.kind != MAK_OBJECT_BLOCK) {
        mak_abort_on_bad_free(objects[0]);
    }
    uintptr_t start = (uintptr_t)mak_chunk_start(run->header);
    uint32_t object_bytes = (uint32_t)run->header->core.size;
    uint32_t reciprocal = (UINT32_C(1) << RECIPROCAL_BITS) / object_bytes + 1;
    uint32_t done = 0;
    for (; done < count && (uintptr_t)objects[done] - start < MAK_BLOCK_BYTES; done++) {
        size_t offset = (uintptr_t)objects[done] - start;
        size_t index = offset * reciprocal >> RECIPROCAL_BITS;
        uint64_t *marks = &run->marks[index / MAK_WORD_BITS];
        if (index * object_bytes != offset || (*marks & mak_mark_bit(index)) != 0) {
            mak_abort_on_bad_free(objects[done]);
        }
        *marks |= mak_mark_bit(index);
    }
    run->count = done;
}

void mak_free_list_truncate(struct mak_free_list *list, uint32_t keep) {
    uint32_t surplus = list->count - keep;
    for (uint32_t done = 0; done < surplus;) {
        struct mak_run runs[MAK_MAX_RUNS];
        size_t count = 0;
        for (; count < MAK_MAX_RUNS && done < surplus; count++) {
            gather_run(&runs[count], list->objects + done, surplus - done);
            done += runs[count].count;
        }
        mak_size_classes_release(runs, count);
    }
    memmove(list->objects, list->objects + surplus, keep * sizeof list->objects[0]);
    list->count = keep;
}

void *mak_medium_allocate(size_t object_bytes) {
    struct mak_size_class *size_class = mak_size_class_for(object_bytes, MAK_FIRST_ARENA);
    if (size_class == NULL) {
        return NULL;
    }
    struct mak_free_list *list = &size_class->shared;
    void *object = NULL;
    pthread_mutex_lock(&size_class->shared_lock);
    if (list->count > 0 || mak_free_list_refill(size_class, list)) {
        object = list->objects[--list->count];
    }
    pthread_mutex_unlock(&size_class->shared_lock);
    return object;
}

void mak_medium_free(void *object, size_t object_bytes) {
    struct mak_size_class *size_class = mak_size_class_for(object_bytes, MAK_FIRST_ARENA);
    struct mak_free_list *list = &size_class->shared;
    pthread_mutex_lock(&size_class->shared_lock);
    if (list->count == list->capacity) {
        mak_free_list_truncate(list, list->capacity / 2);
    }
    list->objects[list->count++] = object;
    pthread_mutex_unlock(&size_class->shared_lock);
}

void mak_medium_drain(void) {
    for (struct mak_size_class *each = mak_first_size_class(); each != NULL; each = each->next) {
        if (each->object_bytes > MAK_SMALL_MAX_BYTES) {
            pthread_mutex_lock(&each->shared_lock);
            mak_free_list_truncate(&each->shared, 0);
            pthread_mutex_unlock(&each->shared_lock);
        }
    }
}
