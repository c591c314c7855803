#include "record/flushes.h"

#include "model/shadow.h"
#include "model/trace.h"
#include "record/new_stores.h"
#include "record/recorder.h"
#include "sandbox/call_paths.h"
#include "sandbox/mapping_table.h"

enum {
    LONG_FLUSH_BYTES = 1 << 20
};

static bool is_dropped(uint32_t site, bool fence) {
    for (uint32_t index = 0; index < recorder_settings()->dropped_count; index++) {
        struct site dropped = recorder_settings()->dropped[index];
        dropped.frames[0] ^= (uint64_t)fence << 63;
        if (trace_site_starts_with(site, &dropped)) {
            return true;
        }
    }
    return false;
}

/* A flush of a page that was never written changes nothing, and a sparse heap can have millions. */
static bool leave_flush_out(const char *address, size_t size) {
    const struct mapping *mapping = mapping_shared_at(address);
    uint64_t location = mapping ? mapping_location(mapping, address) : 0;
    if (!mapping || location % PAGE_BYTES + size > PAGE_BYTES || shadow_find(location)) {
        return false;
    }
    return recording_leaves_idle_flush_out(location);
}

/* Reading a page of a sparse file would fill it in, so of a long range only the written pages are
 * compared. */
static void expect_no_change_in_flush(const char *address, uint64_t location, size_t size) {
    if (size <= LONG_FLUSH_BYTES) {
        new_stores_expect_none(address, location, size);
        return;
    }
    for (uint32_t number = 0; number < shadow_page_count(); number++) {
        uint64_t offset = shadow_page_number(number)->location - location;
        if (offset < size) {
            new_stores_expect_none(address + offset, location + offset,
                                   least(PAGE_BYTES, size - offset));
        }
    }
}

void record_flush(enum event_kind kind, const void *address, size_t size) {
    record_settle();
    if (leave_flush_out(address, size)) {
        return;
    }
    uint32_t site = call_path_site_here();
    const char *next = address;
    for (size_t part; size && !is_dropped(site, false); next += part, size -= part) {
        const struct mapping *mapping = mapping_shared_at(next);
        if (!mapping) {
            recording_append(
                (struct event){.kind = EVENT_STRAY_FLUSH, .site = site, .after = (uintptr_t)next});
            return;
        }
        uint64_t location = mapping_location(mapping, next);
        size_t lead = location % LINE_BYTES;
        part = mapping_clamp(mapping, next, size);
        expect_no_change_in_flush(next - lead, location - lead, round_up(lead + part, LINE_BYTES));
        recording_add_flush(kind, 0, site, location, part);
    }
}

void record_fence(bool implicit) {
    record_settle();
    if (!recording_needs_fence(implicit)) {
        return;
    }
    uint32_t site = call_path_site_here();
    if (implicit || !is_dropped(site, true)) {
        recording_add_fence(implicit, site);
    }
}

void record_sync(uint64_t location, uint64_t size) {
    size = round_up(location % PAGE_BYTES + size, PAGE_BYTES);
    location = round_down(location, PAGE_BYTES);
    record_settle();
    uint32_t site = call_path_site_here();
    if (!is_dropped(site, false)) {
        recording_add_flush(EVENT_SYNC, 0, site, location, size);
    }
}

void record_directory_sync(uint32_t directory) {
    if (!recorder_settings()->loses_changes) {
        return;
    }
    uint32_t site = call_path_site_here();
    if (!is_dropped(site, false)) {
        recording_add_flush(EVENT_SYNC, FLAG_DIRECTORY, site, location_in(directory, 0), 0);
    }
}
