#include "record/recorder.h"

#include "base/memory.h"
#include "model/shadow.h"
#include "model/trace.h"
#include "record/hook_filter.h"
#include "record/site_uses.h"
#include "sandbox/dirty_pages.h"
#include "sandbox/files.h"
#include "sandbox/libraries.h"
#include "sandbox/mapping_table.h"
#include "sandbox/own_addresses.h"
#include "sandbox/process.h"
#include "sandbox/threads.h"
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    MOST_EVENTS_IN_ONE_OP = 1 << 23, /* beyond this it is storing in an endless loop */
    PAGES_COMPARED_EARLY = 1 << 14   /* in one session; its end is always compared */
};

static struct recorder_settings *settings;

static struct recorder {
    uint32_t kill_at;
    uint32_t last_mark;
    bool outside_kill;
    bool missed_store;
} *recorder;

static struct {
    char *address;
    size_t size; /* 0 when no store is pending */
    uint64_t location;
    uint32_t site;
    enum store_kind kind;
} pending;

/* The stores being added: their site, and the flags of the next one and of those after it. */
static struct batch {
    uint32_t site;
    uint8_t flags;
    uint8_t later_flags;
} batch;

static uint32_t *session_count;
static bool files_may_differ;
static size_t pages_compared;
static __thread bool has_unfenced;

void recorder_init(void) {
    settings = share(sizeof *settings);
    recorder = share(sizeof *recorder);
    session_count = share(sizeof *session_count);
}

void recorder_configure(struct recorder_settings given) {
    *settings = given;
}

void recorder_begin(uint32_t kill_at, bool outside_kill) {
    *recorder = (struct recorder){
        .kill_at = kill_at, .outside_kill = outside_kill, .last_mark = trace_length()};
}

uint32_t recorder_last_mark(void) {
    return recorder->last_mark;
}

bool recorder_missed_store(void) {
    return recorder->missed_store;
}

void record_start_session(void) {
    hooks_set_mode(MODE_RECORD);
    dirty_pages_enable(settings->by_comparison);
    pages_compared = 0;
    has_unfenced = false;
}

uint32_t record_session_number(void) {
    return session_count ? *session_count : 0;
}

static uint32_t site_here(void) {
    struct site site;
    libraries_site_here(&site);
    return trace_site(&site);
}

/* An earlier crash and unseen stores leave it unknown which lines are dirty, and a thread cannot
 * rely on the flush of another. */
static bool clean_lines(uint64_t location, size_t size) {
    bool clean = !trace_crash_count() && !settings->by_comparison && !threads_are_several();
    for (uint64_t line = round_down(location, LINE_BYTES); line < location + size;
         line += LINE_BYTES) {
        struct page *page = shadow_find(line);
        clean = clean && page && !line_in(page, line)->dirty;
        if (page) {
            line_in(page, line)->dirty = false;
        }
    }
    return clean;
}

static void note_use(const struct event *event) {
    bool flush = event->kind == EVENT_CLWB || event->kind == EVENT_CLFLUSH;
    bool wasted =
        flush ? clean_lines(event->location, event->after)
              : event->kind == EVENT_STRAY_FLUSH || (event->kind == EVENT_FENCE && !has_unfenced);
    bool repeatable = mode == MODE_RECORD && !recorder->kill_at && !recorder->outside_kill;
    if (repeatable && event->kind <= EVENT_STRAY_FLUSH && !(event->flags & FLAG_IMPLICIT)) {
        site_uses_add(event->site, event->kind, wasted);
    }
}

static void expect_op_to_end(void) {
    if (mode == MODE_RECORD && child_status()->phase == PHASE_STEP &&
        trace_length() - recorder->last_mark > MOST_EVENTS_IN_ONE_OP) {
        child_failed(REASON_HANG);
    }
}

static void append(struct event event) {
    expect_op_to_end();
    event.thread = threads_number();
    trace_append(event);
    note_use(&event);
}

static void die_if_due(void) {
    if (recorder->kill_at && trace_length() >= recorder->kill_at) {
        kill(getpid(), SIGKILL);
    }
}

/* Add a store for each word of a range that differs from the shadow. */
static bool add_stores(const char *address, uint64_t location, size_t size) {
    uint64_t end = location + size;
    struct page *page = NULL;
    uint32_t first = trace_length();
    uint16_t thread = threads_number();
    address -= location % WORD_BYTES;
    for (location = round_down(location, WORD_BYTES); location < end; location += WORD_BYTES) {
        uint64_t value = *(const volatile uint64_t *)address;
        address += WORD_BYTES;
        if (!page || location % PAGE_BYTES == 0) {
            page = value ? shadow_page(location) : shadow_find(location);
        }
        if (page) {
            line_in(page, location)->dirty = true;
        }
        if (page && *word_in(page, location) != value) {
            *trace_next() = (struct event){EVENT_STORE, batch.flags, thread,
                                           batch.site,  location,    *word_in(page, location),
                                           value};
            trace_commit();
            if (is_address_of_process(value)) {
                trace_note_own_address();
            }
            *word_in(page, location) = value;
            batch.flags = batch.later_flags;
        }
    }
    if (trace_length() == first) {
        return false;
    }
    note_use(&events[first]);
    expect_op_to_end();
    return true;
}

static bool equals_shadow(const char *address, uint64_t location, size_t size) {
    static const char zeros[PAGE_BYTES];
    for (size_t part; size; address += part, location += part, size -= part) {
        struct page *page = shadow_find(location);
        part = least(size, PAGE_BYTES - location % PAGE_BYTES);
        if (memcmp(address, page ? (char *)page->bytes + location % PAGE_BYTES : zeros, part)) {
            return false;
        }
    }
    return true;
}

/* How much of a range of a file exists. Touching the rest would raise SIGBUS here, not there. */
static size_t clamp_to_file(uint64_t location, size_t size) {
    uint64_t file_size = shadow_file(location_file(location))->size;
    return least(size, file_size - least(file_size, location_offset(location)));
}

/* A missed store must show before another overwrites it or a flush passes over it. */
static void expect_no_change(const char *address, uint64_t location, size_t size) {
    if (!settings->by_comparison &&
        !equals_shadow(address, location, clamp_to_file(location, size))) {
        recorder->missed_store = true;
    }
}

static bool compare_page(char *start, size_t size) {
    uint64_t location = mapping_location(mapping_at(start), start);
    size = clamp_to_file(location, size);
    return !equals_shadow(start, location, size) && add_stores(start, location, size);
}

static void start_compared_batch(uint32_t site) {
    batch = (struct batch){site, FLAG_COMPARED, FLAG_COMPARED | FLAG_JOINED};
}

static void add_page(uint64_t location) {
    add_stores(files_view(location), location, PAGE_BYTES);
}

static void add_flush(enum event_kind kind, uint8_t flags, uint32_t site, uint64_t location,
                      size_t size) {
    append((struct event){kind, flags, 0, site, location, 0, size});
    has_unfenced |= kind == EVENT_CLWB;
}

/* Which came first is not known, so what a comparison finds is one indivisible store. */
static void settle_by_comparison(void) {
    start_compared_batch(pending.size ? pending.site : site_here());
    dirty_pages_each(compare_page);
    if (files_may_differ) {
        files_each_difference(add_page);
    }
}

static void settle_pending(void) {
    bool indivisible = pending.kind == STORE_ATOMIC || pending.size <= WORD_BYTES;
    batch = (struct batch){pending.site, 0, indivisible ? FLAG_JOINED : 0};
    add_stores(pending.address, pending.location, pending.size);
}

static void note_missed_store(uint64_t location) {
    (void)location;
    recorder->missed_store = true;
}

/* A second call that is not followed might undo what the first one stored. */
static void expect_no_change_anywhere(void) {
    if (pages_compared < PAGES_COMPARED_EARLY && !recorder->missed_store) {
        pages_compared += shadow_page_count() + 1;
        files_each_difference(note_missed_store);
    }
}

void record_settle(void) {
    if (files_may_differ) {
        files_record_changes();
    }
    if (settings->by_comparison) {
        settle_by_comparison();
    } else if (pending.size) {
        settle_pending();
    } else if (files_may_differ) {
        expect_no_change_anywhere();
    }
    if (pending.size && pending.kind == STORE_STREAM) {
        add_flush(EVENT_CLWB, FLAG_IMPLICIT, pending.site, pending.location, pending.size);
    }
    pending.size = 0;
    files_may_differ = false;
    die_if_due();
}

static const struct mapping *shared_mapping_at(const void *address) {
    const struct mapping *mapping = mapping_at(address);
    return mapping && mapping->shared ? mapping : NULL;
}

void record_store(void *address, size_t size, enum store_kind kind) {
    const struct mapping *mapping = shared_mapping_at(address);
    if (!mapping) {
        return;
    }
    record_settle();
    pending.address = address;
    pending.location = mapping_location(mapping, address);
    pending.size = clamp_to_file(pending.location, mapping_clamp(mapping, address, size));
    pending.site = site_here();
    pending.kind = kind;
    expect_no_change(address, pending.location, pending.size);
}

static void copy_part(char *to, const char *from, int byte, size_t size) {
    const struct mapping *mapping = shared_mapping_at(to);
    if (mapping) {
        expect_no_change(to, mapping_location(mapping, to), size);
    }
    if (from) {
        memcpy(to, from, size);
    } else {
        memset(to, byte, size);
    }
    if (mapping) {
        add_stores(to, mapping_location(mapping, to), size);
    }
    die_if_due();
}

void record_copy(void *to, const void *from, int byte, size_t size) {
    /* Where a real kill can land inside the copy, the words must go in the order recorded. */
    size_t stride = recorder->kill_at || recorder->outside_kill ? WORD_BYTES : PAGE_BYTES;
    char *spare = NULL;
    if (from && (const char *)from < (char *)to + size && (char *)to < (const char *)from + size) {
        from = spare = memcpy(malloc(size), from, size);
    }
    record_settle();
    batch = (struct batch){.site = site_here()};
    for (size_t done = 0, part; done < size; done += part) {
        char *next = (char *)to + done;
        part = least(size - done, stride - (uintptr_t)next % stride);
        copy_part(next, from ? (const char *)from + done : NULL, byte, part);
    }
    free(spare);
}

static bool is_dropped(uint32_t site, bool fence) {
    for (uint32_t index = 0; index < settings->dropped_count; index++) {
        struct site dropped = settings->dropped[index];
        int depth = 0;
        dropped.frames[0] ^= (uint64_t)fence << 63;
        while (depth < SITE_DEPTH && dropped.frames[depth] &&
               dropped.frames[depth] == trace_site_at(site)->frames[depth]) {
            depth++;
        }
        if (depth == SITE_DEPTH || (depth && !dropped.frames[depth])) {
            return true;
        }
    }
    return false;
}

void record_flush(enum event_kind kind, const void *address, size_t size) {
    record_settle();
    uint32_t site = site_here();
    const char *next = address;
    for (size_t part; size && !is_dropped(site, false); next += part, size -= part) {
        const struct mapping *mapping = shared_mapping_at(next);
        if (!mapping) {
            append(
                (struct event){.kind = EVENT_STRAY_FLUSH, .site = site, .after = (uintptr_t)next});
            return;
        }
        uint64_t location = mapping_location(mapping, next);
        size_t lead = location % LINE_BYTES;
        part = mapping_clamp(mapping, next, size);
        expect_no_change(next - lead, location - lead, round_up(lead + part, LINE_BYTES));
        add_flush(kind, 0, site, location, part);
    }
}

void record_fence(bool implicit) {
    record_settle();
    if (implicit && !has_unfenced) {
        return;
    }
    uint32_t site = site_here();
    if (implicit || !is_dropped(site, true)) {
        append((struct event){
            .kind = EVENT_FENCE, .flags = implicit ? FLAG_IMPLICIT : 0, .site = site});
        has_unfenced = false;
    }
}

void record_sync(uint64_t location, uint64_t size) {
    size = round_up(location % PAGE_BYTES + size, PAGE_BYTES);
    location = round_down(location, PAGE_BYTES);
    record_settle();
    uint32_t site = site_here();
    if (!is_dropped(site, false)) {
        add_flush(EVENT_SYNC, 0, site, location, size);
    }
}

void record_file_write(uint64_t location, size_t size) {
    if (location_offset(location) + size > shadow_file(location_file(location))->size) {
        files_record_changes();
    }
    /* The kernel looks for a fatal signal only between pages. */
    struct batch in_one_page = {site_here(), 0, settings->under_kill ? FLAG_JOINED : 0};
    for (size_t part; size; location += part, size -= part) {
        part = least(size, PAGE_BYTES - location % PAGE_BYTES);
        batch = in_one_page;
        add_stores(files_view(location), location, part);
    }
    die_if_due();
}

void record_files(void) {
    files_may_differ = true;
    record_settle();
}

void record_unknown_call(void) {
    record_settle();
    files_may_differ = true;
}

void record_mark(enum event_kind kind, uint64_t before, uint64_t after) {
    if (mode == MODE_RECORD) {
        record_settle();
    }
    append((struct event){.kind = kind, .before = before, .after = after});
    *session_count += kind == EVENT_OPEN;
    recorder->last_mark = trace_length();
    die_if_due();
}

bool record_differences(void) {
    files_record_changes();
    uint32_t count = trace_length();
    start_compared_batch(0);
    files_each_difference(add_page);
    return trace_length() != count;
}
