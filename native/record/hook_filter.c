#include "record/hook_filter.h"

#include "record/access_log.h"
#include "sandbox/mapping_table.h"
#include "sandbox/threads.h"
#include <string.h>

enum {
    FILTER_SLOTS = 1 << 16
};

static uint8_t
    counts[FILTER_SLOTS + WORD_BYTES]; /* of the watched lines in each slot; stuck once full */
static uint8_t everything[FILTER_SLOTS];
static uint8_t nothing[FILTER_SLOTS];

enum mode mode;
const uint8_t *hook_filter = counts;
EXPORT extern const uint8_t *__crashtest_filter __attribute__((alias("hook_filter")));
uintptr_t hook_low;
uintptr_t hook_span;
__attribute__((used)) uint64_t persist_hooks_wanted;
__attribute__((used)) uintptr_t idle_page_end;

void hooks_set_idle_page(const void *address) {
    bool is_alone = !threads_are_several(); /* or each flush is a place to switch threads */
    idle_page_end = address && is_alone ? (uintptr_t)address | (PAGE_BYTES - 1) : 0;
}

void hooks_init(void) {
    memset(everything, 1, sizeof everything);
}

void hooks_set_mode(enum mode wanted) {
    mode = wanted;
    persist_hooks_wanted = mode == MODE_RECORD;
    hooks_update();
}

/* With several threads, each access is a place where the scheduler may switch. */
void hooks_update(void) {
    bool threaded = threads_are_several();
    idle_page_end = 0;
    hook_filter = threaded || access_log_is_on() ? everything : counts;
    hook_low = threaded ? 0 : mappings_low;
    hook_span = threaded ? UINTPTR_MAX : mode == MODE_PLAIN ? 0 : mappings_span;
}

/* The line before counts too, since a load that starts there may reach into this one. */
void hooks_watch_line(uintptr_t address, bool watched) {
    for (int back = 0; back < 2; back++) {
        uint8_t *count = &counts[(uint16_t)(address / LINE_BYTES - back)];
        if (*count != UINT8_MAX) {
            *count += watched ? 1 : -1;
        }
    }
}

bool hooks_may_watch_line(const void *address) {
    return counts[(uint16_t)((uintptr_t)address / LINE_BYTES)];
}

/* Eight slots are looked at together. Those past the table's end are always 0. */
bool hooks_may_watch_range(const void *address, size_t size) {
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
    hook_filter = hook_filter == counts ? nothing : hook_filter;
}
