#include "size_class.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "chunk.h"
#include "list.h"

/* Written under the heap lock, and read without it. */
static _Atomic(struct mak_size_class *) classes[MAK_MEDIUM_MAX_BYTES / MAK_GRANULE_BYTES + 1];
static _Atomic(struct mak_size_class *) first_class;

struct mak_size_class *mak_first_size_class(void) {
    return atomic_load_explicit(&first_class, memory_order_acquire);
}

static struct mak_size_class *find_class(size_t object_bytes) {
    return atomic_load_explicit(&classes[object_bytes / MAK_GRANULE_BYTES], memory_order_acquire);
}

static struct mak_size_class *make_class(size_t object_bytes) {
    bool medium = object_bytes > MAK_SMALL_MAX_BYTES;
    uint32_t capacity = medium ? mak_free_list_capacity(object_bytes) : 0;
    struct mak_size_class *made = calloc(1, sizeof *made + capacity * sizeof(void *));
    if (made == NULL) {
        return NULL;
    }
    made->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    made->object_bytes = (uint32_t)object_bytes;
    made->objects_per_block = mak_objects_per_chunk(object_bytes);
    made->shared.objects = made->shared_objects;
    made->shared.capacity = capacity;
    made->next = mak_first_size_class();
    atomic_store_explicit(&first_class, made, memory_order_release);
    atomic_store_explicit(&classes[object_bytes / MAK_GRANULE_BYTES], made, memory_order_release);
    return made;
}

static struct mak_size_class *find_or_make_class(size_t object_bytes) {
    struct mak_size_class *found = find_class(object_bytes);
    return found != NULL ? found : make_class(object_bytes);
}

struct mak_size_class *mak_size_class_for(size_t object_bytes) {
    struct mak_size_class *size_class = find_class(object_bytes);
    if (size_class == NULL) {
        pthread_mutex_lock(&mak_heap_lock);
        size_class = find_or_make_class(object_bytes);
        pthread_mutex_unlock(&mak_heap_lock);
    }
    return size_class;
}

bool mak_size_class_adopt(struct mak_header *header) {
    struct mak_size_class *size_class = find_or_make_class(header->core.size);
    if (size_class != NULL && header->mark_count < size_class->objects_per_block) {
        mak_list_push(&size_class->reclaim_list, header);
    }
    return size_class != NULL;
}

/* Objects go on a list from the top of their block down, so that they come off in address order. */
static void take_new_block(const struct mak_size_class *size_class, const struct mak_header *header,
                           struct mak_free_list *list) {
    char *start = mak_chunk_start(header);
    size_t object_bytes = size_class->object_bytes;
    uint32_t count = size_class->objects_per_block;
    void **objects = list->objects;
    for (size_t index = 0; index < count; index++) {
        objects[count - 1 - index] = start + index * object_bytes;
    }
    list->count = count;
}

static void sweep_block(struct mak_size_class *size_class, struct mak_header *header,
                        struct mak_free_list *list) {
    char *start = mak_chunk_start(header);
    size_t object_bytes = size_class->object_bytes;
    void **top = list->objects;
    for (size_t word = MAK_MARK_WORDS; word-- > 0;) {
        uint64_t full = mak_full_marks(size_class->objects_per_block, word);
        uint64_t unmarked = full & ~header->marks[word];
        if (unmarked != 0) {
            header->marks[word] = full;
        }
        while (unmarked != 0) {
            size_t bit = MAK_WORD_BITS - 1 - (size_t)__builtin_clzll(unmarked);
            unmarked &= ~mak_mark_bit(bit);
            *top++ = start + (word * MAK_WORD_BITS + bit) * object_bytes;
        }
    }
    list->count = (uint32_t)(top - list->objects);
    header->mark_count = size_class->objects_per_block;
    mak_dirty_note(&size_class->dirty_marks, header);
}

bool mak_free_list_refill(struct mak_size_class *size_class, struct mak_free_list *list) {
    struct mak_header *header = mak_list_pop(&size_class->reclaim_list);
    if (header == NULL && size_class->object_bytes <= MAK_SMALL_MAX_BYTES) {
        header = mak_chunk_take_idle(size_class->object_bytes);
    }
    if (header != NULL) {
        sweep_block(size_class, header, list);
    } else if ((header = mak_chunk_allocate(size_class->object_bytes)) != NULL) {
        take_new_block(size_class, header, list);
    }
    return list->count > 0;
}

/* Unmark the leading objects that lie in the block of `header`, and return how many they were. */
static uint32_t unmark_run(struct mak_header *header, void *const *objects, uint32_t count) {
    uintptr_t start = (uintptr_t)mak_chunk_start(header);
    uint32_t object_bytes = (uint32_t)header->core.size;
    uint32_t done = 0;
    for (; done < count && (uintptr_t)objects[done] - start < MAK_BLOCK_BYTES; done++) {
        uint32_t offset = (uint32_t)((uintptr_t)objects[done] - start);
        uint32_t index = offset / object_bytes;
        uint64_t *marks = &header->marks[index / MAK_WORD_BITS];
        if (offset % object_bytes != 0 || (*marks & mak_mark_bit(index)) == 0) {
            mak_abort_on_misuse("was freed, but was not allocated", objects[done]);
        }
        *marks &= ~mak_mark_bit(index);
    }
    return done;
}

/* Put a block where it belongs now that it has lost `unmarked` marks. */
static void settle_block(struct mak_size_class *size_class, struct mak_header *header,
                         uint32_t unmarked) {
    if (header->mark_count == size_class->objects_per_block) {
        mak_list_push(&size_class->reclaim_list, header);
    }
    header->mark_count -= unmarked;
    if (header->mark_count > 0) {
        mak_dirty_note(&size_class->dirty_marks, header);
        return;
    }
    mak_dirty_forget(&size_class->dirty_marks, header);
    mak_list_remove(&size_class->reclaim_list, header);
    if (size_class->object_bytes <= MAK_SMALL_MAX_BYTES) {
        mak_chunk_leave_idle(header);
    } else {
        mak_chunk_free(header);
    }
}

void mak_free_list_truncate(struct mak_size_class *size_class, struct mak_free_list *list,
                            uint32_t keep) {
    uint32_t surplus = list->count - keep;
    for (uint32_t done = 0; done < surplus;) {
        struct mak_header *header = mak_header_of_object(list->objects[done]);
        uint32_t unmarked = unmark_run(header, list->objects + done, surplus - done);
        settle_block(size_class, header, unmarked);
        done += unmarked;
    }
    memmove(list->objects, list->objects + surplus, keep * sizeof list->objects[0]);
    list->count = keep;
}

void *mak_medium_allocate(size_t object_bytes) {
    struct mak_size_class *size_class = mak_size_class_for(object_bytes);
    if (size_class == NULL) {
        return NULL;
    }
    struct mak_free_list *list = &size_class->shared;
    void *object = NULL;
    pthread_mutex_lock(&size_class->lock);
    if (list->count > 0 || mak_free_list_refill(size_class, list)) {
        object = list->objects[--list->count];
    }
    pthread_mutex_unlock(&size_class->lock);
    return object;
}

void mak_medium_free(void *object, size_t object_bytes) {
    struct mak_size_class *size_class = find_class(object_bytes);
    struct mak_free_list *list = &size_class->shared;
    pthread_mutex_lock(&size_class->lock);
    if (list->count == list->capacity) {
        mak_free_list_truncate(size_class, list, list->capacity / 2);
    }
    list->objects[list->count++] = object;
    pthread_mutex_unlock(&size_class->lock);
}

void mak_medium_drain(void) {
    for (struct mak_size_class *each = mak_first_size_class(); each != NULL; each = each->next) {
        if (each->object_bytes > MAK_SMALL_MAX_BYTES) {
            pthread_mutex_lock(&each->lock);
            mak_free_list_truncate(each, &each->shared, 0);
            pthread_mutex_unlock(&each->lock);
        }
    }
}

void mak_size_classes_reset(void) {
    struct mak_size_class *each = mak_first_size_class();
    atomic_store_explicit(&first_class, NULL, memory_order_relaxed);
    while (each != NULL) {
        struct mak_size_class *next = each->next;
        size_t granules = each->object_bytes / MAK_GRANULE_BYTES;
        atomic_store_explicit(&classes[granules], NULL, memory_order_relaxed);
        pthread_mutex_destroy(&each->lock);
        free(each);
        each = next;
    }
}
