/* Resur, after Bhandari, Chakrabarti and Boehm's "Makalu". The amount is the bytes to allocate.
 * It reports the nanoseconds of the fill, then those of the recovery.
 *
 * An adapter has one root where the paper has 512, so the lists hang from a tree of tables. */
#include "heap.h"

enum {
    TABLE_SLOTS = 8,
    TABLE_LEVELS = 3,
    LISTS = TABLE_SLOTS * TABLE_SLOTS * TABLE_SLOTS,
    SMALLEST_BYTES = sizeof(ct_ref),
    LARGEST_BYTES = 2048
};

static struct list {
    ct_ref table;
    size_t slot;
    ct_ref head;
} lists[LISTS];

static size_t list_count;

/* With no `holder`, it becomes the root. */
static ct_ref add_object(size_t size, unsigned refs, ct_ref first, ct_ref holder, size_t slot) {
    heap_begin();
    ct_ref ref = heap_expect_room(costs_new_object(size, refs, first));
    if (holder != 0) {
        heap_write(holder, slot * sizeof ref, &ref, sizeof ref);
    } else {
        ct_set_root(ref);
    }
    heap_commit();
    return ref;
}

static void add_tables(unsigned levels, ct_ref holder, size_t slot) {
    if (levels == 0) {
        lists[list_count++] = (struct list){holder, slot, 0};
        return;
    }
    ct_ref table = add_object(TABLE_SLOTS * sizeof(ct_ref), TABLE_SLOTS, 0, holder, slot);
    for (size_t child = 0; child < TABLE_SLOTS; child++) {
        add_tables(levels - 1, table, child);
    }
}

void costs_resur_fill(void) {
    uint64_t random = COSTS_SEED;
    uint64_t kept = 0;
    heap_open();
    add_tables(TABLE_LEVELS, 0, 0);
    uint64_t start_ns = costs_now_ns();
    for (uint64_t total = 0; total < costs_settings()->amount;) {
        size_t size = SMALLEST_BYTES + costs_random(&random, LARGEST_BYTES - SMALLEST_BYTES + 1);
        total += size;
        if (costs_random(&random, 2) == 0) {
            heap_bare_free(heap_bare_alloc(size));
        } else {
            struct list *list = &lists[costs_random(&random, LISTS)];
            list->head = add_object(size, 1, list->head, list->table, list->slot);
            kept++;
        }
    }
    heap_checkpoint();
    costs_report((double)(costs_now_ns() - start_ns));
    costs_outcome()->live_objects = kept;
}

/* It stops soon after the expected number, so a cycle is no hang. */
static uint64_t count_objects(unsigned levels, ct_ref ref) {
    uint64_t count = 0;
    if (levels == 0) {
        for (; ref != 0 && count <= costs_outcome()->live_objects; ref = heap_read_ref(ref, 0)) {
            count++;
        }
        return count;
    }
    for (size_t slot = 0; ref != 0 && slot < TABLE_SLOTS; slot++) {
        count += count_objects(levels - 1, heap_read_ref(ref, slot));
    }
    return count;
}

/* The first allocation counts, since a design may put off part of its recovery until then. */
void costs_resur_recover(void) {
    uint64_t start_ns = costs_now_ns();
    heap_open();
    heap_bare_alloc(COSTS_OBJECT_BYTES);
    costs_report((double)(costs_now_ns() - start_ns));
    uint64_t found = count_objects(TABLE_LEVELS, ct_get_root());
    if (found != costs_outcome()->live_objects) {
        costs_fail("recovery shows %zu reachable objects, not %zu", (size_t)found,
                   (size_t)costs_outcome()->live_objects);
    }
}
