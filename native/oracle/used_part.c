#include "oracle/used_part.h"

#include "base/escape.h"
#include "base/memory.h"
#include "drive/target.h"
#include "model/trace.h"
#include "sandbox/files.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

enum {
    ZONE_BYTES = 1 << 16,
    MARGIN_BYTES = 1 << 18,
    MAX_RANGES = 1 << 16,
    MAX_VIEWS = 1 << 16
};

static const uint64_t NOWHERE = UINT64_MAX;

/* Locations, in order, and with gaps between them. */
static struct {
    size_t count;
    struct range {
        uint64_t start;
        uint64_t end;
    } ranges[MAX_RANGES];
} *part;

/* Where this process has the files mapped. The engine follows no mapping of a twin's, so it asks
 * the kernel. */
static struct view {
    uintptr_t start;
    uintptr_t end;
    uint64_t location;
} *views;
static size_t view_count;
static uint64_t *zones;

void used_part_init(void) {
    part = share(sizeof *part);
    views = reserve(MAX_VIEWS * sizeof *views);
    zones = reserve(MAX_EVENTS * sizeof *zones);
}

static int compare_zones(const void *one, const void *other) {
    uint64_t left = *(const uint64_t *)one;
    uint64_t right = *(const uint64_t *)other;
    return (left > right) - (left < right);
}

static size_t list_zones(void) {
    size_t count = 0;
    for (const struct event *event = events; event < events + trace_length(); event++) {
        uint64_t zone = round_down(event->location, ZONE_BYTES);
        if (event->kind == EVENT_STORE && (!count || zones[count - 1] != zone)) {
            zones[count++] = zone;
        }
    }
    qsort(zones, count, sizeof *zones, compare_zones);
    return count;
}

uint64_t used_part_find(uint64_t largest_size) {
    uint64_t margin = MARGIN_BYTES + round_up(largest_size, ZONE_BYTES);
    uint64_t bytes = 0;
    struct range *last = NULL;
    part->count = 0;
    for (size_t index = 0, count = list_zones(); index < count; index++) {
        uint64_t start = zones[index] - least(location_offset(zones[index]), margin);
        if (!last || (start > last->end && part->count < MAX_RANGES)) {
            last = &part->ranges[part->count++];
            *last = (struct range){start, start};
        }
        bytes += zones[index] + ZONE_BYTES + margin - last->end;
        last->end = zones[index] + ZONE_BYTES + margin;
    }
    return bytes;
}

/* The trace's file that has this inode here, under any of the names that it had there. */
static int file_with_inode(uint64_t inode) {
    char path[PATH_BYTES + NAME_BYTES];
    struct stat status;
    uint32_t name = 1;
    for (; name < trace_name_count(); name++) {
        snprintf(path, sizeof path, "%s/%s", files_heap_directory(), trace_name_at(name));
        if (stat(path, &status) == 0 && status.st_ino == inode) {
            break;
        }
    }
    for (uint32_t index = 0; name < trace_name_count() && index < trace_length(); index++) {
        if (changes_files(&events[index]) && events[index].before == name) {
            return location_file(events[index].location);
        }
    }
    return NO_FILE;
}

static const struct view *add_view_of(uintptr_t address) {
    FILE *maps = fopen("/proc/self/maps", "re");
    struct view view = {0};
    uint64_t offset = 0;
    uint64_t inode = 0;
    require(maps, "list the mappings of the heap");
    while (view.end <= address &&
           fscanf(maps, "%" SCNxPTR "-%" SCNxPTR " %*s %" SCNx64 " %*s %" SCNu64 "%*[^\n]",
                  &view.start, &view.end, &offset, &inode) == 4) {
    }
    fclose(maps);
    int file = address - view.start < view.end - view.start ? file_with_inode(inode) : NO_FILE;
    view.location = file == NO_FILE ? NOWHERE : location_in(file, offset);
    view_count -= view_count == MAX_VIEWS;
    views[view_count] = view;
    return &views[view_count++];
}

/* With ct_read an object has no address. Its reference is then taken for an offset in the file that
 * was used most. If it is none, no object seems to lie in the used part, or all do. */
static uint64_t location_of_offset(ct_ref ref) {
    const struct range *widest = part->ranges;
    for (const struct range *range = widest; range < part->ranges + part->count; range++) {
        widest = range->end - range->start > widest->end - widest->start ? range : widest;
    }
    return ref >> LOCATION_BITS ? NOWHERE : location_in(location_file(widest->start), ref);
}

static uint64_t location_of(ct_ref ref) {
    if (adapter()->read) {
        return location_of_offset(ref);
    }
    uintptr_t address = (uintptr_t)target_address(ref);
    size_t index = view_count;
    while (index && (address < views[index - 1].start || address >= views[index - 1].end)) {
        index--;
    }
    const struct view *view = index ? &views[index - 1] : add_view_of(address);
    return view->location == NOWHERE ? NOWHERE : view->location + (address - view->start);
}

void used_part_begin(void) {
    view_count = 0;
}

struct overlap used_part_overlap(ct_ref ref, uint64_t size) {
    uint64_t start = location_of(ref);
    uint64_t end = start + size;
    struct overlap overlap = {.distance = location_in(1 + view_count, 0)};
    for (size_t index = 0; start != NOWHERE && index < part->count; index++) {
        uint64_t low = greatest(start, part->ranges[index].start);
        uint64_t high = least(end, part->ranges[index].end);
        overlap.bytes += high - least(high, low);
        overlap.distance = least(overlap.distance, low - least(low, high));
    }
    return overlap;
}
