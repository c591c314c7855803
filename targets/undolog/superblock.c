#include "superblock.h"

/* Make `next` follow `prior` on a list. Either may be null, for that end of the list. */
static void join(struct undolog_transaction *transaction, PP *list, PP prior, PP next) {
    struct undolog_header *heap = transaction->heap;
    PP *forward = prior == NULLPP ? list : &undolog_descriptor(heap, prior)->next;
    undolog_set(transaction, forward, next);
    if (next != NULLPP) {
        undolog_set(transaction, &undolog_descriptor(heap, next)->prior, prior);
    }
}

void undolog_list_add(struct undolog_transaction *transaction, PP *list, PP run) {
    PP first = undolog_get(transaction, list);
    join(transaction, list, NULLPP, run);
    join(transaction, list, run, first);
}

void undolog_list_remove(struct undolog_transaction *transaction, PP *list, PP run) {
    const struct undolog_descriptor *descriptor = undolog_descriptor(transaction->heap, run);
    PP prior = undolog_get(transaction, &descriptor->prior);
    PP next = undolog_get(transaction, &descriptor->next);
    join(transaction, list, prior, next);
}

/* A run's length is kept at both its ends: in its descriptor, and in the one that follows. */
static void resize(struct undolog_transaction *transaction, PP run, uint64_t run_bytes) {
    struct undolog_header *heap = transaction->heap;
    undolog_set(transaction, &undolog_descriptor(heap, run)->run_bytes, run_bytes);
    PP end = run + run_bytes;
    if (end < heap->heap_bytes) {
        undolog_set(transaction, &undolog_descriptor(heap, end)->bytes_before, run_bytes);
    }
}

static PP first_fit(struct undolog_header *heap, uint64_t run_bytes) {
    PP run = heap->empty;
    while (run != NULLPP && undolog_descriptor(heap, run)->run_bytes < run_bytes) {
        run = undolog_descriptor(heap, run)->next;
    }
    return run;
}

/* Shorten an empty run. The rest takes its place on the list, so the untouched end of the heap
 * stays behind the runs that were freed. */
static void split(struct undolog_transaction *transaction, PP run, uint64_t run_bytes) {
    struct undolog_header *heap = transaction->heap;
    const struct undolog_descriptor *whole = undolog_descriptor(heap, run);
    PP rest = run + run_bytes;
    resize(transaction, run, run_bytes);
    undolog_set(transaction, &undolog_descriptor(heap, rest)->size_class, UNDOLOG_CLASS_EMPTY);
    resize(transaction, rest, whole->run_bytes - run_bytes);
    join(transaction, &heap->empty, whole->prior, rest);
    join(transaction, &heap->empty, rest, whole->next);
}

PP undolog_take_run(struct undolog_transaction *transaction, uint64_t run_bytes,
                    unsigned size_class) {
    struct undolog_header *heap = transaction->heap;
    PP run = first_fit(heap, run_bytes);
    if (run == NULLPP) {
        return NULLPP;
    }
    struct undolog_descriptor *descriptor = undolog_descriptor(heap, run);
    undolog_set(transaction, &descriptor->size_class, size_class);
    if (descriptor->run_bytes == run_bytes) {
        undolog_list_remove(transaction, &heap->empty, run);
    } else {
        split(transaction, run, run_bytes);
    }
    return run;
}

static bool is_empty(struct undolog_header *heap, PP run) {
    return undolog_descriptor(heap, run)->size_class == UNDOLOG_CLASS_EMPTY;
}

void undolog_release_run(struct undolog_transaction *transaction, PP run) {
    struct undolog_header *heap = transaction->heap;
    struct undolog_descriptor *descriptor = undolog_descriptor(heap, run);
    PP end = run + descriptor->run_bytes;
    if (end < heap->heap_bytes && is_empty(heap, end)) {
        undolog_list_remove(transaction, &heap->empty, end);
        end += undolog_descriptor(heap, end)->run_bytes;
    }
    PP start = run - descriptor->bytes_before;
    if (start == run || !is_empty(heap, start)) {
        start = run;
        undolog_list_add(transaction, &heap->empty, run);
    }
    /* Marked even when merged away, so that a second free of a large block is refused. */
    undolog_set(transaction, &descriptor->size_class, UNDOLOG_CLASS_EMPTY);
    resize(transaction, start, end - start);
}
