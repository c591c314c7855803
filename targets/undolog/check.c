/* Checks a heap against the invariants in layout.h. census.c checks the runs of superblocks and the
 * free lists, and this file checks the rest. */
#include "census.h"
#include "file.h"
#include "session.h"

/* The list that a run belongs on, or NULL. */
static const PP *home_of(struct undolog_header *heap, const struct undolog_descriptor *descriptor) {
    uint64_t size_class = descriptor->size_class;
    if (size_class >= UNDOLOG_CLASSES) {
        return size_class == UNDOLOG_CLASS_EMPTY ? &heap->empty : NULL;
    }
    uint64_t length = undolog_free_length(&descriptor->free);
    if (length == 0) {
        return &heap->classes[size_class].full;
    }
    if (length == undolog_class_capacity((unsigned)size_class)) {
        return NULL;
    }
    return &heap->classes[size_class].partial;
}

/* A cycle ends the loop too: the run that it comes back to cannot point back to both. */
static const char *check_list(const struct undolog_census *census, const PP *list,
                              size_t *run_count) {
    PP prior = NULLPP;
    for (PP run = *list; run != NULLPP;) {
        if (undolog_census_find(census, run) == NULL) {
            return "a list leads to something other than a run";
        }
        const struct undolog_descriptor *descriptor = undolog_descriptor(census->heap, run);
        if (home_of(census->heap, descriptor) != list) {
            return "a run is on the wrong list";
        }
        if (descriptor->prior != prior) {
            return "a run does not point back to the one before it on its list";
        }
        *run_count += 1;
        prior = run;
        run = descriptor->next;
    }
    return NULL;
}

static const char *check_lists(const struct undolog_census *census) {
    struct undolog_header *heap = census->heap;
    size_t run_count = 0;
    const char *problem = check_list(census, &heap->empty, &run_count);
    for (unsigned size_class = 0; size_class < UNDOLOG_CLASSES && problem == NULL; size_class++) {
        problem = check_list(census, &heap->classes[size_class].partial, &run_count);
        if (problem == NULL) {
            problem = check_list(census, &heap->classes[size_class].full, &run_count);
        }
    }
    if (problem == NULL && run_count != census->listed_run_count) {
        return "a run is missing from its list";
    }
    return problem;
}

const char *PMA_check(void) {
    struct undolog_header *heap = undolog_heap;
    if (!undolog_header_is_sound(heap, heap->heap_bytes)) {
        return "the header is damaged";
    }
    for (size_t slot = 0; slot < heap->slots_used; slot++) {
        if (undolog_logs(heap)[slot].state != UNDOLOG_COMMITTED) {
            return "a transaction is still open";
        }
    }
    struct undolog_census census;
    const char *problem = undolog_census_take(&census, heap);
    if (problem == NULL) {
        problem = check_lists(&census);
    }
    undolog_census_discard(&census);
    return problem;
}
