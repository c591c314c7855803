#include "spaces.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "log.h"

static struct space *all;

/* A space stays until the next run, since open pages may still refer to it. */
void spaces_begin(void) {
    while (all) {
        struct space *space = all;
        all = space->next;
        free(space->regions);
        free(space);
    }
}

struct space *space_new(const struct space *parent) {
    struct space *space = run_resize(NULL, sizeof *space);
    *space = (struct space){.call_site = parent ? parent->call_site : 0, .next = all};
    all = space;
    for (size_t index = 0; parent && index < parent->region_count; index++) {
        space_add(space, parent->regions[index]);
    }
    return space;
}

void space_move_thread(struct thread *thread, struct space *space) {
    if (thread->space) {
        thread->space->users--;
        thread->space->holders -= thread->holds_pages;
    }
    thread->holds_pages = false;
    thread->space = space;
    if (space) {
        space->users++;
    }
}

struct region *space_region_at(const struct space *space, uint64_t address) {
    for (size_t index = 0; index < space->region_count; index++) {
        if (space->regions[index].start <= address && address < space->regions[index].end) {
            return &space->regions[index];
        }
    }
    return NULL;
}

void space_add(struct space *space, struct region region) {
    space->regions = run_resize(space->regions, (space->region_count + 1) * sizeof region);
    space->regions[space->region_count++] = region;
}

static void split_at(struct space *space, uint64_t address) {
    struct region *region = space_region_at(space, address);
    if (region && region->start != address) {
        struct region rest = *region;
        rest.offset += address - rest.start;
        rest.start = region->end = address;
        space_add(space, rest);
    }
}

void space_remove(struct space *space, uint64_t start, uint64_t end) {
    split_at(space, start);
    split_at(space, end);
    for (size_t index = space->region_count; index--;) {
        if (start <= space->regions[index].start && space->regions[index].end <= end) {
            space->regions[index] = space->regions[--space->region_count];
        }
    }
}

void space_protect(struct space *space, uint64_t start, uint64_t end, int protection) {
    split_at(space, start);
    split_at(space, end);
    for (size_t index = 0; index < space->region_count; index++) {
        if (start <= space->regions[index].start && space->regions[index].end <= end) {
            space->regions[index].protection = protection;
        }
    }
}

static void find_code(const struct thread *thread, uint64_t address) {
    struct space *space = thread->space;
    char line[PATH_MAX];
    sprintf(line, "/proc/%d/maps", thread->id);
    FILE *maps = fopen(line, "re");
    space->code_end = 0;
    while (maps && space->code_end <= address && fgets(line, sizeof line, maps)) {
        uint64_t offset = 0;
        int name = 0;
        line[strcspn(line, "\n")] = 0;
        sscanf(line, "%" SCNx64 "-%" SCNx64 " %*s %" SCNx64 " %*s %*s %n", &space->code_start,
               &space->code_end, &offset, &name);
        space->module_start = offset ? space->module_start : space->code_start;
        strcpy(space->module, line + name);
    }
    if (maps) {
        fclose(maps);
    }
}

void space_log_site(const struct thread *thread, uint64_t address) {
    struct space *space = thread->space;
    if (address < space->code_start || address >= space->code_end) {
        find_code(thread, address);
    }
    log_add_text(
        (struct record){.kind = RECORD_SITE, .first = address, address - space->module_start},
        space->module);
}
