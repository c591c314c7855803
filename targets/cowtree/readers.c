#include "readers.h"

#include <stdatomic.h>

enum {
    VACANT = 0
};

_Static_assert((int)VACANT < (int)COW_FIRST_VERSION, "no version looks like a vacant slot");

static _Atomic uint64_t slots[COW_MAX_READERS];
static _Atomic uint64_t published;

/* Copies of the meta pages' roots, which a late reader may load while the writer replaces one. */
static _Atomic uint32_t roots[COW_META_PAGES];

void cow_readers_publish(const struct cow_meta *meta) {
    atomic_store(&roots[meta->version % COW_META_PAGES], meta->root);
    atomic_store(&published, meta->version);
}

/* If the version is still the published one after it stands in the slot, then every writer that
 * could reuse its pages has yet to look at the table. */
static void pin_newest(unsigned slot, uint64_t version, struct cow_meta *snapshot) {
    for (;;) {
        uint32_t root = atomic_load(&roots[version % COW_META_PAGES]);
        uint64_t newest = atomic_load(&published);
        if (newest == version) {
            *snapshot = (struct cow_meta){.version = version, .root = root};
            return;
        }
        version = newest;
        atomic_store(&slots[slot], version);
    }
}

bool cow_readers_enter(unsigned *slot, struct cow_meta *snapshot) {
    uint64_t version = atomic_load(&published);
    for (unsigned index = 0; index < COW_MAX_READERS; index++) {
        uint64_t expected = VACANT;
        if (atomic_compare_exchange_strong(&slots[index], &expected, version)) {
            pin_newest(index, version, snapshot);
            *slot = index;
            return true;
        }
    }
    return false;
}

void cow_readers_leave(unsigned slot) {
    atomic_store(&slots[slot], VACANT);
}

uint64_t cow_readers_oldest(void) {
    uint64_t oldest = atomic_load(&published);
    for (unsigned index = 0; index < COW_MAX_READERS; index++) {
        uint64_t version = atomic_load(&slots[index]);
        if (version != VACANT && version < oldest) {
            oldest = version;
        }
    }
    return oldest;
}
