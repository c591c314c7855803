#include "record/access_log.h"

#include "base/memory.h"
#include "model/trace.h"
#include "sandbox/call_paths.h"
#include "sandbox/files.h"
#include "sandbox/mapping_table.h"
#include <string.h>
#include <unistd.h>

enum {
    KEPT_ACCESSES = 1024
};

static struct {
    uint64_t count;
    uint32_t start_point; /* 0 for none */
    struct access ring[KEPT_ACCESSES];
} *logged;

static bool is_on;
static const void *last_address;

void access_log_init(void) {
    logged = share(sizeof *logged);
}

void access_log_clear(void) {
    logged->count = 0;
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

/* A store's hook runs before the store, so its value is taken at the next access. */
static struct access *store_without_value(void) {
    struct access *last = &logged->ring[(logged->count - 1) % KEPT_ACCESSES];
    return logged->count && last->is_store && !last->has_value ? last : NULL;
}

/* Returns NULL for an access of the driver's. */
static struct access *append(uint64_t location, size_t size, bool is_store) {
    if (store_without_value() && mapping_at(last_address)) {
        take_value_from_memory(store_without_value(), last_address);
    }
    uint32_t site = size && call_paths_are_whole() ? call_path_site_here() : 0;
    if (!site) {
        return NULL;
    }
    struct access *access = &logged->ring[logged->count % KEPT_ACCESSES];
    *access =
        (struct access){.location = location, .size = size, .site = site, .is_store = is_store};
    /* The access may be the one that kills, and then taking its value does. */
    __atomic_store_n(&logged->count, logged->count + 1, __ATOMIC_RELEASE);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    return access;
}

/* A loop that waits on one word would push all else out of the log. */
static void drop_if_repeated(const struct access *last) {
    const struct access *before = &logged->ring[(logged->count - 2) % KEPT_ACCESSES];
    logged->count -= logged->count > 1 && memcmp(last, before, sizeof *last) == 0;
}

static __attribute__((noinline)) void add(const void *address, size_t size, bool is_store) {
    const struct mapping *mapping = mapping_at(address);
    struct access *access =
        mapping ? append(mapping_location(mapping, address), size, is_store) : NULL;
    if (access && is_store) {
        last_address = address;
    } else if (access) {
        take_value_from_memory(access, address);
        drop_if_repeated(access);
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

void access_log_finish(void) {
    logged->start_point = 0;
    if (store_without_value()) {
        take_value_from_file(store_without_value());
    }
}

uint32_t access_log_count(void) {
    return least(logged->count, KEPT_ACCESSES);
}

void access_log_write(FILE *stream) {
    for (uint64_t number = logged->count - access_log_count(); number < logged->count; number++) {
        fwrite(&logged->ring[number % KEPT_ACCESSES], sizeof(struct access), 1, stream);
    }
}
