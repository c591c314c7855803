/* The calls that visit the heap's blocks in order of address. */
#include "heap.h"

struct visitor {
    pma_visitor *visit;
    void *context;
};

struct state_walk {
    struct visitor visitor;
    void *range_start;
};

/* Stops before the first block whose link cannot be followed. */
static inline int each_block(void (*action)(struct block *block, void *context), void *context) {
    if (!heap_require_open()) {
        return PMA_NOT_OPEN;
    }
    struct block *bound = pma_heap.bound;
    struct block *block = heap_first_block();
    while (block != bound) {
        struct block *next = block_next(block);
        if (!heap_is_valid_end(block, next, bound)) {
            return pma_fail(PMA_DAMAGED);
        }
        action(block, context);
        block = next;
    }
    return PMA_OK;
}

static void visit_object(struct block *block, void *context) {
    const struct visitor *visitor = context;
    if (block_is_live(block)) {
        visitor->visit(block_object(block), block_object_size(block), visitor->context);
    }
}

int pma_walk(pma_visitor *visit, void *context) {
    struct visitor visitor = {visit, context};
    return each_block(visit_object, &visitor);
}

static void end_range(const struct state_walk *walk, const void *end) {
    size_t size = bytes_between(walk->range_start, end);
    walk->visitor.visit(walk->range_start, size, walk->visitor.context);
}

static void skip_unused_words(struct block *block, void *context) {
    struct state_walk *walk = context;
    if (!block_is_live(block) && block_size(block) > MIN_BLOCK_BYTES) {
        end_range(walk, block + 1);
        walk->range_start = footer_before(block_next(block));
    }
}

int pma_walk_state(pma_visitor *visit, void *context) {
    struct state_walk walk = {{visit, context}, pma_heap.header};
    int error = each_block(skip_unused_words, &walk);
    if (error == PMA_OK) {
        end_range(&walk, pma_heap.bound);
    }
    return error;
}

static void fill_unused_words(struct block *block, void *context) {
    if (block_is_live(block)) {
        return;
    }
    uint64_t value = *(const uint64_t *)context;
    const uint64_t *footer = (const uint64_t *)footer_before(block_next(block));
    for (uint64_t *word = (uint64_t *)(block + 1); word != footer; word++) {
        /* Writing a zero over a zero would fill in a hole of the sparse file. */
        if (*word != value) {
            *word = value;
        }
    }
}

void pma_set_avail_mem(uint64_t value) {
    each_block(fill_unused_words, &value);
}
