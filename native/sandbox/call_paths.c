#include "sandbox/call_paths.h"

#include "base/memory.h"
#include "model/trace.h"
#include "sandbox/libraries.h"
#include "sandbox/threads.h"
#include <execinfo.h>
#include <string.h>

enum {
    MAX_ENGINE_FRAMES = 16
};

static bool *wants_whole;
static __thread bool called_by_system;

void call_paths_init(void) {
    wants_whole = share(sizeof *wants_whole);
}

void call_paths_configure(bool whole) {
    *wants_whole = whole;
}

bool call_paths_are_whole(void) {
    return wants_whole && *wants_whole && trace_has_spare_sites();
}

void call_paths_note_called_by_system(bool called) {
    called_by_system = called;
}

static uint64_t frame_for(const struct library *module, const void *code) {
    return location_in(module->number, (uintptr_t)code - module->elf.dlpi_addr);
}

/* Returns how many frames it found. Only instrumented code is sure to keep a frame pointer, so it
 * stops at any other, and sets `is_cut` if that code was loaded with the target. */
static inline int follow_frame_pointers(uint64_t *path, int most, bool *is_cut) {
    void *const *frame = __builtin_frame_address(0);
    int depth = 0;
    for (int skipped = 0; depth < most && skipped < MAX_ENGINE_FRAMES;) {
        const struct library *module = libraries_of_target_at(frame[1]);
        if (module) {
            path[depth++] = frame_for(module, frame[1]);
        }
        bool goes_on =
            module ? module->owner == OWNER_HOOKED : !depth && libraries_is_engine(frame[1]);
        void *const *caller = frame[0];
        if (!goes_on || caller <= frame || !threads_on_stack(caller, 2 * sizeof *caller)) {
            *is_cut = module;
            break;
        }
        skipped += !module;
        frame = caller;
    }
    return depth;
}

static int keep_targets_frames(void *const *frames, int count, int struck, uint64_t *path) {
    int depth = 0;
    for (int index = 0; index < count && depth < STACK_FRAMES; index++) {
        const struct library *module = libraries_of_target_at(frames[index]);
        if (module) {
            /* A site holds return addresses. */
            path[depth++] = frame_for(module, frames[index]) + (index == struck);
        }
    }
    return depth;
}

static struct site site_of(const uint64_t *path, int depth) {
    struct site site = {0};
    memcpy(site.frames, path, least(depth, SITE_DEPTH) * sizeof *path);
    return site;
}

/* Add a path to the trace as a chain of sites, and return the innermost. */
static uint32_t chain_of(const uint64_t *path, int depth) {
    if (depth <= 0) {
        return 0;
    }
    struct site site = site_of(path, depth);
    return trace_site(&site, chain_of(path + SITE_DEPTH, depth - SITE_DEPTH));
}

uint32_t call_path_from(void *const *frames, int count, int struck, struct site *site) {
    uint64_t path[STACK_FRAMES];
    int depth = keep_targets_frames(frames, count, struck, path);
    *site = site_of(path, depth);
    return call_paths_are_whole() ? chain_of(path + SITE_DEPTH, depth - SITE_DEPTH) : 0;
}

/* The site is the one that the search would find, and all other frames go to its callers. */
static __attribute__((noinline)) uint32_t whole_path_here(struct site *site) {
    uint64_t path[STACK_FRAMES];
    bool is_cut = false;
    int depth = follow_frame_pointers(path, STACK_FRAMES, &is_cut);
    int in_site = least(depth, SITE_DEPTH);
    *site = site_of(path, depth);
    if (is_cut) {
        void *frames[STACK_FRAMES];
        int unwound = keep_targets_frames(frames, backtrace(frames, COUNT(frames)), -1, path);
        depth = greatest(depth, unwound);
    }
    return chain_of(path + in_site, depth - in_site);
}

uint32_t call_path_here(struct site *site) {
    bool is_cut = false;
    *site = (struct site){0};
    /* The call path is all that tells the flushes of a prebuilt library apart. */
    if (called_by_system ||
        (follow_frame_pointers(site->frames, SITE_DEPTH, &is_cut) == 1 && is_cut)) {
        void *frames[STACK_FRAMES];
        return call_path_from(frames, backtrace(frames, COUNT(frames)), -1, site);
    }
    return call_paths_are_whole() ? whole_path_here(site) : 0;
}

uint32_t call_path_site_here(void) {
    struct site site;
    uint32_t callers = call_path_here(&site);
    return trace_site(&site, callers);
}
