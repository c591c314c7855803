/* libpmemobj's atomic interface behind crashtest.h. pmemobj_alloc and pmemobj_free change a PMEMoid
 * in the pool together with the allocator's own state, so nothing leaks and no transaction is
 * needed.
 *
 * A PMEMoid has 16 bytes, and crashtest's references have 8. So each of an object's first words,
 * which may be references, is kept as the offset in a PMEMoid. The other bytes follow those. */
#include <stdbool.h>
#include <string.h>

#include "pool.h"

enum {
    WORD_BYTES = sizeof(ct_ref),
    WIDE_BYTES = 8 * WORD_BYTES /* as many references as crashtest puts into one object */
};

int ct_open(const char *dir, size_t size) {
    return pool_open(dir, size, sizeof(PMEMoid));
}

static size_t stored_size(size_t size) {
    size_t words = (size + WORD_BYTES - 1) / WORD_BYTES;
    return size < WIDE_BYTES ? words * sizeof(PMEMoid) : size + WIDE_BYTES;
}

static PMEMoid *destination(ct_ref holder, size_t offset) {
    return (PMEMoid *)((char *)pool + (holder ? holder : root.off)) + offset / WORD_BYTES;
}

/* Where a byte of an object is, and how many of the `size` from there on lie side by side. */
static char *locate(ct_ref ref, size_t offset, size_t size, size_t *together) {
    size_t in_word = WORD_BYTES - offset % WORD_BYTES;
    bool is_wide = offset < WIDE_BYTES;
    *together = is_wide && in_word < size ? in_word : size;
    return is_wide ? (char *)&destination(ref, offset)->off + offset % WORD_BYTES
                   : (char *)pool + ref + WIDE_BYTES + offset;
}

void ct_read(ct_ref ref, size_t offset, void *to, size_t size) {
    for (size_t done = 0, part; done < size; done += part) {
        const char *from = locate(ref, offset + done, size - done, &part);
        memcpy((char *)to + done, from, part);
    }
}

void ct_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    for (size_t done = 0, part; done < size; done += part) {
        char *to = locate(ref, offset + done, size - done, &part);
        if (part == WORD_BYTES) { /* one store, so that a reference cannot tear */
            ct_ref word;
            memcpy(&word, (const char *)from + done, sizeof word);
            *(volatile ct_ref *)to = word;
        } else {
            memcpy(to, (const char *)from + done, part);
        }
        pmemobj_flush(pool, to, part);
    }
    pmemobj_drain(pool);
}

static int construct(PMEMobjpool *unused, void *object, void *fill) {
    (void)unused;
    (*(void (**)(ct_ref))fill)((char *)object - (char *)pool);
    return 0;
}

ct_ref ct_alloc_into(ct_ref holder, size_t offset, size_t size, unsigned refs,
                     void (*fill)(ct_ref ref)) {
    (void)refs;
    PMEMoid *place = destination(holder, offset);
    return pmemobj_alloc(pool, place, stored_size(size), 0, construct, &fill) ? 0 : place->off;
}

/* ct_write stores only offsets, so the PMEMoid may still lack the pool's id. */
void ct_free_from(ct_ref holder, size_t offset, ct_ref ref) {
    PMEMoid *place = destination(holder, offset);
    place->pool_uuid_lo = oid_of(ref).pool_uuid_lo;
    pmemobj_free(place);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    PMEMoid oid;
    return pmemobj_alloc(pool, &oid, stored_size(size), 0, NULL, NULL) ? 0 : oid.off;
}

void ct_free(ct_ref ref) {
    PMEMoid oid = oid_of(ref);
    pmemobj_free(&oid);
}

ct_ref ct_get_root(void) {
    return destination(0, 0)->off;
}

void ct_set_root(ct_ref ref) {
    ct_write(0, 0, &ref, sizeof ref);
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    for (PMEMoid oid = pmemobj_first(pool); !OID_IS_NULL(oid); oid = pmemobj_next(oid)) {
        size_t stored = pmemobj_alloc_usable_size(oid);
        visit(oid.off, stored < 2 * WIDE_BYTES ? stored / 2 : stored - WIDE_BYTES);
    }
}
