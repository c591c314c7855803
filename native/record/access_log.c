#include "record/access_log.h"

#include "base/memory.h"
#include "model/trace.h"
#include "sandbox/call_paths.h"
#include "sandbox/files.h"
#include "sandbox/mapping_table.h"
#include "sandbox/stuck_place.h"
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    KEPT_ACCESSES = 1024,
    KEPT_STORES = 1 << 22,
    LONGEST_LOOP = 8 /* in accesses */
};

static struct {
    uint64_t count;
    uint64_t store_count;
    uint32_t start_point; /* 0 for none */
    struct access ring[KEPT_ACCESSES];
    struct access stores[KEPT_STORES]; /* a ring of those that have left the first */
} *logged;

/* The older stores that the report needs, latest first. */
static struct access origins[KEPT_ACCESSES + 2];
static uint32_t origin_count;

static bool is_on;
static const void *last_address;

void access_log_init(void) {
    logged = share(sizeof *logged);
}

void access_log_clear(void) {
    logged->count = logged->store_count = origin_count = 0;
    logged->start_point = 0;
}

void access_log_start(void) {
    is_on = true;
}

bool access_log_is_on(void) {
    return is_on;
}

void access_log_start_at(uint32_t point) {
    logged->start_point = point;
}

bool access_log_is_due(void) {
    return logged->start_point && trace_length() >= logged->start_point;
}

static void take_value_from_memory(struct access *access, const void *address) {
    memcpy(&access->value, address, least(access->size, WORD_BYTES));
    access->has_value = true;
}

static void take_value_from_file(struct access *access) {
    ssize_t size = least(access->size, WORD_BYTES);
    access->has_value = pread(files_descriptor(location_file(access->location)), &access->value,
                              size, location_offset(access->location)) == size;
}

static struct access *latest(uint64_t back) {
    return &logged->ring[(logged->count - 1 - back) % KEPT_ACCESSES];
}

/* A store's hook runs before the store, so its value is taken at the next access. */
static struct access *store_without_value(void) {
    return logged->count && latest(0)->is_store && !latest(0)->has_value ? latest(0) : NULL;
}

static void drop(uint64_t back) {
    for (; back; back--) {
        *latest(back) = *latest(back - 1);
    }
    *latest(0) = (struct access){0};
    logged->count--;
}

/* An update that changed nothing, such as a failed exchange, is not where the value came from. */
static void drop_latest_if_idle(void) {
    const struct access *store = latest(0);
    const struct access *read = latest(1);
    if (logged->count > 1 && store->is_store && !read->is_store && store->size <= WORD_BYTES &&
        store->location == read->location && store->size == read->size &&
        store->value == read->value) {
        drop(0);
    }
}

/* A loop that waits would push all else out of the log, so only its last round is kept. */
static void drop_repeat_of_latest(void) {
    for (uint64_t back = 1; back <= LONGEST_LOOP && back < logged->count; back++) {
        if (memcmp(latest(back), latest(0), sizeof(struct access)) == 0) {
            drop(back);
            return;
        }
    }
}

/* Returns NULL for a read of the driver's. */
static struct access *append(uint64_t location, size_t size, bool is_store) {
    if (store_without_value() && mapping_at(last_address)) {
        take_value_from_memory(store_without_value(), last_address);
    }
    if (!size || !call_paths_are_whole() || stuck_place_is_sought()) {
        return NULL;
    }
    uint32_t site = call_path_site_here();
    if (!site && !is_store) {
        return NULL;
    }
    drop_latest_if_idle();
    drop_repeat_of_latest();
    struct access *access = &logged->ring[logged->count % KEPT_ACCESSES];
    if (logged->count >= KEPT_ACCESSES && access->is_store) {
        logged->stores[logged->store_count++ % KEPT_STORES] = *access;
    }
    *access =
        (struct access){.location = location, .size = size, .site = site, .is_store = is_store};
    /* The access may be the one that kills, and then taking its value does. */
    __atomic_store_n(&logged->count, logged->count + 1, __ATOMIC_RELEASE);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    return access;
}

static __attribute__((noinline)) void add(const void *address, size_t size, bool is_store) {
    const struct mapping *mapping = mapping_at(address);
    struct access *access =
        mapping ? append(mapping_location(mapping, address), size, is_store) : NULL;
    if (access && is_store) {
        last_address = address;
    } else if (access) {
        take_value_from_memory(access, address);
    }
}

void access_log_add(const void *address, size_t size, bool is_store) {
    if (is_on) {
        add(address, size, is_store);
    }
}

void access_log_add_file(uint64_t location, size_t size, bool is_store) {
    struct access *access = is_on ? append(location, size, is_store) : NULL;
    if (access) {
        take_value_from_file(access);
    }
}

static uint32_t recent_count(void) {
    return least(logged->count, KEPT_ACCESSES);
}

/* The places whose last stores are sought, in order. */
static struct sought {
    uint64_t location;
    bool is_found;
} sought[KEPT_ACCESSES + 1];
static uint32_t sought_count;

static int by_location(const void *one, const void *other) {
    const struct sought *left = one;
    const struct sought *right = other;
    return (left->location > right->location) - (left->location < right->location);
}

/* Whether a store is the latest to one of those places. */
static bool finds_sought(const struct access *store) {
    uint32_t low = 0;
    for (uint32_t high = sought_count; low < high;) {
        uint32_t middle = (low + high) / 2;
        if (sought[middle].location < round_down(store->location, WORD_BYTES)) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    bool finds = false;
    for (; low < sought_count && sought[low].location < store->location + store->size; low++) {
        finds |= !sought[low].is_found;
        sought[low].is_found = true;
    }
    return finds;
}

static void find_origins(uint64_t wrong_location, uint64_t wrong_value) {
    sought_count = origin_count = 0;
    sought[sought_count++] = (struct sought){wrong_location, false};
    for (uint32_t back = 0; back < recent_count(); back++) {
        sought[sought_count++] = (struct sought){latest(back)->location, false};
    }
    qsort(sought, sought_count, sizeof *sought, by_location);
    for (uint64_t back = 1; back <= least(logged->store_count, KEPT_STORES); back++) {
        const struct access *store = &logged->stores[(logged->store_count - back) % KEPT_STORES];
        bool has_wrong_value = wrong_value && store->value == wrong_value;
        if (finds_sought(store) || has_wrong_value) {
            origins[origin_count++] = *store;
            wrong_value = has_wrong_value ? 0 : wrong_value;
        }
    }
}

void access_log_finish(const struct finding *finding) {
    bool is_ref = finding->reason == REASON_WRONG_REF;
    logged->start_point = 0;
    if (store_without_value()) {
        take_value_from_file(store_without_value());
    }
    find_origins(finding->location - 1 + finding->offset * (is_ref ? WORD_BYTES : 1),
                 is_ref ? finding->actual : 0);
}

uint32_t access_log_count(void) {
    return origin_count + recent_count();
}

void access_log_write(FILE *stream) {
    for (uint32_t number = origin_count; number-- > 0;) {
        fwrite(&origins[number], sizeof(struct access), 1, stream);
    }
    for (uint32_t back = recent_count(); back-- > 0;) {
        fwrite(latest(back), sizeof(struct access), 1, stream);
    }
}
