#include "record/hook_filter.h"

#include "base/invariant.h"
#include "record/access_log.h"
#include "record/calm_lines.h"
#include "sandbox/libraries.h"
#include "sandbox/mapping_table.h"
#include "sandbox/threads.h"
#include <string.h>

enum {
    FILTER_SLOTS = 1 << 16
};

static uint8_t
    counts[FILTER_SLOTS + WORD_BYTES]; /* of the watched lines in each slot; stuck once full */
static const uint8_t everything[FILTER_SLOTS] = {[0 ... FILTER_SLOTS - 1] = 1};
static uint8_t nothing[FILTER_SLOTS];

enum mode mode;
uintptr_t hook_low;
uintptr_t hook_span;
static const uint8_t *filter = counts;
static bool ignores_tail_calls;
static bool follows_buffer;

void hooks_set_mode(enum mode wanted) {
    mode = wanted;
    hooks_update();
}

void hooks_ignore_tail_calls(bool ignore) {
    ignores_tail_calls = ignore;
    hooks_update();
}

/* A heap can be mapped over a library's own variables. */
static bool may_hold_heap(const struct library *library) {
    size_t below = mapping_count_below((const void *)library->high);
    const struct mapping *last = below ? mapping_number(below - 1) : NULL;
    return last && (uintptr_t)last->start + last->size > library->low;
}

/* Outside a recording a flush matters only if it may fault, and so only outside the heap. */
static void tell_translations(void) {
    struct wanted_range flushes = {mappings_low + mappings_span, ~mappings_span};
    flushes = mode == MODE_RECORD ? (struct wanted_range){0, UINT64_MAX} : flushes;
    for (size_t index = 0; index < libraries_count(); index++) {
        struct translation *translation = library_number(index)->translation;
        if (translation) {
            translation->filter = (uintptr_t)filter;
            translation->stores = (struct wanted_range){hook_low, hook_span};
            translation->flushes = flushes;
            translation->wants_globals =
                threads_may_overlap() || may_hold_heap(library_number(index));
            translation->wants_buffer = follows_buffer;
            translation->wants_fences = mode == MODE_RECORD;
            translation->wants_tail_calls = mode == MODE_RECORD || !ignores_tail_calls;
        }
    }
}

void hooks_follow_buffer(bool follows) {
    follows_buffer = follows;
    tell_translations();
}

/* With several threads, each access is a place where the scheduler may switch. */
void hooks_update(void) {
    bool threaded = threads_may_overlap();
    filter = threaded || access_log_is_on() ? everything : counts;
    calm_lines_keep(filter == counts);
    hook_low = threaded ? 0 : mappings_low;
    hook_span = threaded ? UINTPTR_MAX : mode == MODE_PLAIN ? 0 : mappings_span;
    tell_translations();
}

/* The line before counts too, since a load that starts there may reach into this one. */
void hooks_watch_line(uintptr_t address, bool watched) {
    for (int back = 0; back < 2; back++) {
        uint8_t *count = &counts[(uint16_t)(address / LINE_BYTES - back)];
        INVARIANT(watched || *count);
        if (*count != UINT8_MAX) {
            *count += watched ? 1 : -1;
        }
    }
}

bool hooks_want_load(const void *address) {
    return filter[(uint16_t)((uintptr_t)address / LINE_BYTES)];
}

bool hooks_may_watch_line(const void *address) {
    return counts[(uint16_t)((uintptr_t)address / LINE_BYTES)];
}

/* Eight slots are looked at together. Those past the table's end are always 0. */
inline bool hooks_may_watch_range(const void *address, size_t size) {
    size_t slot = (uint16_t)((uintptr_t)address / LINE_BYTES);
    size_t end = slot + ((uintptr_t)address % LINE_BYTES + size + LINE_BYTES - 1) / LINE_BYTES;
    for (uint64_t slots; end <= FILTER_SLOTS; slot += sizeof slots) {
        memcpy(&slots, counts + slot, sizeof slots);
        if (end - slot <= sizeof slots) {
            return size && slots << 8 * (sizeof slots - (end - slot));
        }
        if (slots) {
            break;
        }
    }
    return true;
}

void hooks_forget_lines(void) {
    memset(counts, 0, sizeof counts);
}

void hooks_ignore_loads(void) {
    filter = filter == counts ? nothing : filter;
    tell_translations();
}
