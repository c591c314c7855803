#include "size_class.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "chunk.h"
#include "list.h"

enum {
    SIZES = MAK_MEDIUM_MAX_BYTES / MAK_GRANULE_BYTES + 1
};

/* Written under the heap lock, and read without it. */
static _Atomic(struct mak_size_class *) classes[MAK_ARENAS][SIZES];
static _Atomic(struct mak_size_class *) first_class;

/* Set under a class's lock, and cleared before the classes are searched for idle blocks. */
static atomic_bool may_have_idle_blocks;

struct mak_size_class *mak_first_size_class(void) {
    return atomic_load_explicit(&first_class, memory_order_acquire);
}

static _Atomic(struct mak_size_class *) *class_slot(size_t object_bytes, uint32_t arena) {
    return &classes[arena][object_bytes / MAK_GRANULE_BYTES];
}

static struct mak_size_class *find_class(size_t object_bytes, uint32_t arena) {
    return atomic_load_explicit(class_slot(object_bytes, arena), memory_order_acquire);
}

/* In whole lines, so that the locks of two classes never share one. */
static struct mak_size_class *allocate_class(uint32_t shared_capacity) {
    size_t bytes = sizeof(struct mak_size_class) + shared_capacity * sizeof(void *);
    size_t lines = (bytes + PERSIST_LINE_BYTES - 1) / PERSIST_LINE_BYTES;
    return aligned_alloc(PERSIST_LINE_BYTES, lines * PERSIST_LINE_BYTES);
}

static struct mak_size_class *make_class(size_t object_bytes, uint32_t arena) {
    bool medium = object_bytes > MAK_SMALL_MAX_BYTES;
    uint32_t capacity = medium ? mak_free_list_capacity(object_bytes) : 0;
    struct mak_size_class *made = allocate_class(capacity);
    if (made == NULL) {
        return NULL;
    }
    *made = (struct mak_size_class){
        .object_bytes = (uint32_t)object_bytes,
        .objects_per_block = mak_objects_per_chunk(object_bytes),
        .arena = arena,
        .next = mak_first_size_class(),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .shared_lock = PTHREAD_MUTEX_INITIALIZER,
        .shared = {.objects = made->shared_objects, .capacity = capacity},
    };
    atomic_store_explicit(&first_class, made, memory_order_release);
    atomic_store_explicit(class_slot(object_bytes, arena), made, memory_order_release);
    return made;
}

static struct mak_size_class *find_or_make_class(size_t object_bytes, uint32_t arena) {
    struct mak_size_class *found = find_class(object_bytes, arena);
    return found != NULL ? found : make_class(object_bytes, arena);
}

struct mak_size_class *mak_size_class_for(size_t object_bytes, uint32_t arena) {
    struct mak_size_class *size_class = find_class(object_bytes, arena);
    if (size_class == NULL) {
        pthread_mutex_lock(&mak_heap_lock);
        size_class = find_or_make_class(object_bytes, arena);
        pthread_mutex_unlock(&mak_heap_lock);
    }
    return size_class;
}

bool mak_size_class_adopt(struct mak_header *header) {
    struct mak_size_class *size_class = find_or_make_class(header->core.size, mak_arena_of(header));
    if (size_class != NULL && header->mark_count < size_class->objects_per_block) {
        mak_list_push(&size_class->reclaim_list, header);
    }
    return size_class != NULL;
}

static uint32_t take_idle_list(struct mak_size_class *size_class) {
    pthread_mutex_lock(&size_class->lock);
    uint32_t list = size_class->idle_list;
    size_class->idle_list = MAK_NO_HEADER;
    pthread_mutex_unlock(&size_class->lock);
    return list;
}

/* Needs the heap lock, so that no request fails while a block is neither idle nor free. */
static void coalesce_idle_blocks(void) {
    if (!atomic_load_explicit(&may_have_idle_blocks, memory_order_relaxed)) {
        return;
    }
    atomic_store_explicit(&may_have_idle_blocks, false, memory_order_relaxed);
    for (struct mak_size_class *each = mak_first_size_class(); each != NULL; each = each->next) {
        uint32_t list = take_idle_list(each);
        while (list != MAK_NO_HEADER) {
            mak_chunk_coalesce(mak_list_pop(&list));
        }
    }
}

void mak_idle_blocks_free(void) {
    pthread_mutex_lock(&mak_heap_lock);
    coalesce_idle_blocks();
    pthread_mutex_unlock(&mak_heap_lock);
}

struct mak_header *mak_new_chunk(size_t object_bytes, uint32_t arena) {
    pthread_mutex_lock(&mak_heap_lock);
    coalesce_idle_blocks();
    struct mak_header *header = mak_chunk_allocate(object_bytes, arena);
    pthread_mutex_unlock(&mak_heap_lock);
    return header;
}

/* Needs the class's lock. Returns the line that the caller must write back, or NULL. */
static const void *sweep_block(struct mak_size_class *size_class, struct mak_header *header,
                               struct mak_run *run) {
    run->header = header;
    for (size_t word = 0; word < MAK_MARK_WORDS; word++) {
        uint64_t full = mak_full_marks(size_class->objects_per_block, word);
        run->marks[word] = full & ~header->marks[word];
        if (run->marks[word] != 0) {
            header->marks[word] = full;
        }
    }
    header->mark_count = size_class->objects_per_block;
    return mak_dirty_displace(&size_class->dirty_marks, header);
}

/* Sweep a block of `source`. An idle one becomes `taker`'s, and a partly used one does not. */
static bool claim_from(struct mak_size_class *source, struct mak_size_class *taker,
                       struct mak_run *run) {
    struct mak_size_class *owner = source;
    pthread_mutex_lock(&source->lock);
    struct mak_header *header = mak_list_pop(&source->reclaim_list);
    if (header == NULL && (header = mak_list_pop(&source->idle_list)) != NULL && taker != source) {
        pthread_mutex_unlock(&source->lock);
        owner = taker;
        header->arena = taker->arena;
        pthread_mutex_lock(&taker->lock);
    }
    const void *displaced = header != NULL ? sweep_block(owner, header, run) : NULL;
    pthread_mutex_unlock(&owner->lock);
    mak_dirty_write_back(displaced);
    return header != NULL;
}

/* A new block comes with all its marks set, and no other thread knows of it. */
static bool claim_new_block(const struct mak_size_class *size_class, struct mak_run *run) {
    run->header = mak_new_chunk(size_class->object_bytes, size_class->arena);
    for (size_t word = 0; word < MAK_MARK_WORDS; word++) {
        run->marks[word] = mak_full_marks(size_class->objects_per_block, word);
    }
    return run->header != NULL;
}

bool mak_size_class_claim(struct mak_size_class *size_class, struct mak_run *run) {
    for (uint32_t step = 0; step < MAK_ARENAS; step++) {
        uint32_t arena = (size_class->arena + step) % MAK_ARENAS;
        struct mak_size_class *source = find_class(size_class->object_bytes, arena);
        if (source != NULL && claim_from(source, size_class, run)) {
            return true;
        }
    }
    return claim_new_block(size_class, run);
}

static void unmark_run(const struct mak_run *run) {
    struct mak_header *header = run->header;
    for (size_t word = 0; word < MAK_MARK_WORDS; word++) {
        uint64_t unmarked = run->marks[word] & ~header->marks[word];
        if (unmarked != 0) {
            size_t index = word * MAK_WORD_BITS + (size_t)__builtin_ctzll(unmarked);
            mak_abort_on_bad_free(mak_chunk_start(header) + index * header->core.size);
        }
        if (run->marks[word] != 0) {
            header->marks[word] &= ~run->marks[word];
        }
    }
    header->mark_count -= run->count;
}

static void leave_idle(struct mak_size_class *size_class, struct mak_header *header) {
    mak_list_push(&size_class->idle_list, header);
    /* Storing every time would pass the flag's line from thread to thread. */
    if (!atomic_load_explicit(&may_have_idle_blocks, memory_order_relaxed)) {
        atomic_store_explicit(&may_have_idle_blocks, true, memory_order_relaxed);
    }
}

/* What is left to do for a run once its class's lock is released. Either may be NULL. */
struct errand {
    const void *line_to_write_back;
    struct mak_header *block_to_free;
};

/* Unmark a run, and put its block where it now belongs. Needs the class's lock. */
static struct errand release_run(struct mak_size_class *size_class, const struct mak_run *run) {
    struct mak_header *header = run->header;
    bool was_full = header->mark_count == size_class->objects_per_block;
    unmark_run(run);
    if (header->mark_count > 0) {
        if (was_full) {
            mak_list_push(&size_class->reclaim_list, header);
        }
        return (struct errand){mak_dirty_displace(&size_class->dirty_marks, header), NULL};
    }
    mak_dirty_forget(&size_class->dirty_marks, header);
    if (!was_full) {
        mak_list_remove(&size_class->reclaim_list, header);
    }
    if (size_class->object_bytes > MAK_SMALL_MAX_BYTES) {
        return (struct errand){NULL, header};
    }
    leave_idle(size_class, header);
    return (struct errand){NULL, NULL};
}

/* Release each run that `owners` gives to this class, under one taking of its lock. */
static void release_runs_of(struct mak_size_class *size_class, struct mak_size_class **owners,
                            const struct mak_run *runs, size_t count) {
    struct errand errands[MAK_MAX_RUNS];
    size_t released = 0;
    pthread_mutex_lock(&size_class->lock);
    for (size_t index = 0; index < count; index++) {
        if (owners[index] == size_class) {
            errands[released++] = release_run(size_class, &runs[index]);
            owners[index] = NULL;
        }
    }
    pthread_mutex_unlock(&size_class->lock);
    for (size_t index = 0; index < released; index++) {
        mak_dirty_write_back(errands[index].line_to_write_back);
        if (errands[index].block_to_free != NULL) {
            mak_chunk_free(errands[index].block_to_free);
        }
    }
}

void mak_size_classes_release(const struct mak_run *runs, size_t count) {
    struct mak_size_class *owners[MAK_MAX_RUNS];
    for (size_t index = 0; index < count; index++) {
        const struct mak_header *header = runs[index].header;
        owners[index] = find_class(header->core.size, mak_arena_of(header));
    }
    for (size_t first = 0; first < count; first++) {
        if (owners[first] != NULL) {
            release_runs_of(owners[first], owners + first, runs + first, count - first);
        }
    }
}

void mak_size_classes_reset(void) {
    struct mak_size_class *each = mak_first_size_class();
    atomic_store_explicit(&first_class, NULL, memory_order_relaxed);
    while (each != NULL) {
        struct mak_size_class *next = each->next;
        atomic_store_explicit(class_slot(each->object_bytes, each->arena), NULL,
                              memory_order_relaxed);
        pthread_mutex_destroy(&each->lock);
        pthread_mutex_destroy(&each->shared_lock);
        free(each);
        each = next;
    }
}
