/* Equal slots. Each has two cells, and is used only while it is ready. Zeros are an empty heap.
 *
 * Faults: "unflushed" never persists that a slot is used. "unordered" persists both cells, but not
 * in order, which shows only if both the stores and recovery's reads are seen. "full" has no room.
 */
#include "storage.h"
#include <crashtest.h>

static size_t cell(size_t cells, size_t slot) {
    return cells + slot * CELL_BYTES;
}

static void set_cell(size_t cells, size_t slot, char value) {
    storage_write_cell(cell(cells, slot), value);
    storage_persist(cell(cells, slot), CELL_BYTES);
}

static bool is_used(size_t slot) {
    return storage_read_cell(cell(USED_CELLS, slot));
}

static ct_ref ref_of(size_t slot) {
    return storage_bias() + FIRST_SLOT + slot * PAGE;
}

static void take(size_t slot) {
    storage_reach(FIRST_SLOT + (slot + 1) * PAGE);
    storage_write_cell(cell(READY_CELLS, slot), 'r');
    if (!fault("unordered")) {
        storage_persist(cell(READY_CELLS, slot), CELL_BYTES); /* ready before used */
    }
    storage_write_cell(cell(USED_CELLS, slot), 'u');
    if (fault("unordered")) {
        storage_persist(cell(READY_CELLS, slot), CELL_BYTES);
    }
    if (!fault("unflushed")) {
        storage_persist(cell(USED_CELLS, slot), CELL_BYTES); /* used before reachable */
    }
}

int ct_open(const char *dir, size_t size) {
    return storage_open(dir, size);
}

void ct_close(void) {
    storage_close();
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    if (size > OBJECT_BYTES || fault("full")) {
        return 0;
    }
    ct_ref ref = 0;
    storage_lock();
    for (size_t slot = 0; slot < SLOTS && !ref; slot++) {
        if (!is_used(slot)) {
            take(slot);
            ref = ref_of(slot);
        }
    }
    storage_unlock();
    return ref;
}

void ct_free(ct_ref ref) {
    size_t slot = (ref - ref_of(0)) / PAGE;
    storage_lock();
    set_cell(USED_CELLS, slot, 0);
    set_cell(READY_CELLS, slot, 0);
    storage_unlock();
}

ct_ref ct_get_root(void) {
    return *(ct_ref *)storage_address(ROOT);
}

void ct_set_root(ct_ref ref) {
    *(ct_ref *)storage_address(ROOT) = ref;
    storage_persist(ROOT, sizeof ref);
}

void *ct_addr(ct_ref ref) {
    return storage_address(ref - storage_bias());
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    for (size_t slot = 0; slot < SLOTS; slot++) {
        if (is_used(slot)) {
            visit(ref_of(slot), OBJECT_BYTES);
        }
    }
}

const char *ct_check(void) {
    for (size_t slot = 0; slot < SLOTS; slot++) {
        if (is_used(slot) && !storage_read_cell(cell(READY_CELLS, slot))) {
            return "a used slot is not ready";
        }
    }
    return storage_check();
}
