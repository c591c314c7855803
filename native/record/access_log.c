#include "record/access_log.h"

#include "base/memory.h"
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
    struct access ring[KEPT_ACCESSES];
} *logged;

static bool is_on;
static const void *last_address;

void access_log_init(void) {
    logged = share(sizeof *logged);
}

void access_log_clear(void) {
    logged->count = 0;
}

void access_log_start(void) {
    is_on = true;
}

bool access_log_is_on(void) {
    return is_on;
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

void access_log_add(const void *address, size_t size, bool is_store) {
    const struct mapping *mapping = mapping_at(address);
    struct access *access =
        mapping ? append(mapping_location(mapping, address), size, is_store) : NULL;
    if (access && is_store) {
        last_address = address;
    } else if (access) {
        take_value_from_memory(access, address);
    }
}

void access_log_add_file(uint64_t location, size_t size, bool is_store) {
    struct access *access = append(location, size, is_store);
    if (access) {
        take_value_from_file(access);
    }
}

void access_log_finish(void) {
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
