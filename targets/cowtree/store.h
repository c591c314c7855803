/* Where the parts of the open store are mapped, and how to find a page in it. This struct is in
 * volatile memory; open.c fills it in. */
#ifndef COW_STORE_H
#define COW_STORE_H

#include "layout.h"

struct cow_store {
    struct cow_base *base; /* NULL while no store is open */
    struct cow_geometry geometry;
    unsigned capacity; /* entries in a full node */
    unsigned char *pages;
    struct cow_free_slot *ring;
    uint64_t ring_slots;
};

extern struct cow_store cow_store;

static inline struct cow_page *cow_page(uint32_t number) {
    size_t offset = (size_t)(number - 1) * cow_store.geometry.page_bytes;
    return (struct cow_page *)(cow_store.pages + offset);
}

static inline size_t cow_body_bytes(void) {
    return cow_store.geometry.page_bytes - sizeof(struct cow_page);
}

static inline struct cow_free_slot *cow_free_slot(uint64_t position) {
    return &cow_store.ring[position % cow_store.ring_slots];
}

/* Only the writer may look at the meta pages while transactions run. */
static inline const struct cow_meta *cow_active_meta(void) {
    const struct cow_meta *metas = cow_store.base->metas;
    return metas[0].version > metas[1].version ? &metas[0] : &metas[1];
}

#endif
