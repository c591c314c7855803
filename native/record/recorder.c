#include "record/recorder.h"

#include "base/memory.h"
#include "base/reply.h"
#include "base/setup.h"
#include "model/excuses.h"
#include "model/shadow.h"
#include "model/trace.h"
#include "record/access_log.h"
#include "record/file_changes.h"
#include "record/hook_filter.h"
#include "record/site_uses.h"
#include "sandbox/call_paths.h"
#include "sandbox/dirty_pages.h"
#include "sandbox/files.h"
#include "sandbox/library_stores.h"
#include "sandbox/mapping_table.h"
#include "sandbox/process.h"
#include "sandbox/threads.h"
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    MOST_STALLED_EVENTS = 1 << 23, /* in one op; beyond this it is storing in an endless loop */
    MOST_IDLE_FLUSHES = 1 << 12,   /* in one session; further ones are left out */
    LONG_FLUSH_BYTES = 1 << 20,
    LARGEST_PIECE_BYTES = 64,
    PAGES_COMPARED_EARLY = 1 << 14 /* in one session; its end is always compared */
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
    size_t element_bytes; /* of a string instruction */
} pending;

/* The stores being added: their site, and the flags of the next one and of those after it. */
static struct batch {
    uint32_t site;
    uint8_t flags;
    uint8_t later_flags;
    bool is_exact; /* the other bytes of its words may have been stored already, and come later */
} batch;

static uint32_t *session_count;
static bool files_may_differ;
static uint32_t file_site; /* the call since which they may */
static size_t pages_compared;
static __thread bool has_unfenced;
static const char *unknown_call;
static uint32_t idle_flushes;
static bool left_flush_out; /* since the last event */

/* Since the driver's last event: how far into the files the target has got, and how many of its
 * events got no further. */
static uint64_t furthest;
static uint32_t stalled_events;

void recorder_init(void) {
    settings = share(sizeof *settings);
    recorder = share(sizeof *recorder);
    session_count = share(sizeof *session_count);
    file_changes_init();
}

void recorder_configure(struct recorder_settings given) {
    *settings = given;
}

const struct recorder_settings *recorder_settings(void) {
    return settings;
}

void recorder_begin(uint32_t kill_at, bool outside_kill) {
    *recorder = (struct recorder){
        .kill_at = kill_at, .outside_kill = outside_kill, .last_mark = trace_length()};
    if (settings->loses_changes) {
        file_changes_begin();
    }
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
    idle_flushes = 0;
    has_unfenced = false;
}

uint32_t record_session_number(void) {
    return session_count ? *session_count : 0;
}

/* The search spreads its samples by site, and treats all changes to files as one. So only a report
 * learns which call made each, unless they can be lost, or may open a known failure's window. */
static uint32_t file_site_here(void) {
    bool may_open_window = !is_attached() && excuses_exist();
    bool is_needed = call_paths_are_whole() || settings->loses_changes || may_open_window;
    return is_needed ? call_path_site_here() : 0;
}

/* A call that is not followed may have made several changes, and have synced between them. `unseen`
 * names it, if the changes can be due to one. */
static void record_changes(uint32_t site, const char *unseen) {
    uint32_t length = trace_length();
    if (!settings->loses_changes) {
        files_record_changes(site);
        return;
    }
    file_changes_record(site);
    if (unseen && trace_length() != length) {
        reply_add_caveat(CAVEAT_UNSEEN_CHANGES);
        reply_name_cause(CAVEAT_UNSEEN_CHANGES, unseen);
    }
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
        } else {
            line = round_down(line, PAGE_BYTES) + PAGE_BYTES - LINE_BYTES;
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

/* A long loop that works its way through the heap is no hang, however slow the hooks make it. */
static void note_position(uint64_t location, uint32_t event_count) {
    if (location > furthest) {
        furthest = location;
        child_note_progress();
        return;
    }
    stalled_events += event_count;
    if (stalled_events > MOST_STALLED_EVENTS && mode == MODE_RECORD &&
        child_status()->phase == PHASE_STEP) {
        child_is_stuck(REASON_HANG);
    }
}

/* Only the report uses this, to point at stores that may have gone stale, so a guess will do. */
static bool may_be_own_address(uint64_t value) {
    return value >> 43 && !(value >> 47) && !mapping_at((const void *)value);
}

static void append(struct event event) {
    note_position(event.location, 1);
    left_flush_out = false;
    event.thread = threads_number();
    trace_append(event);
    note_use(&event);
}

static void die_if_due(void) {
    if (recorder->kill_at && trace_length() >= recorder->kill_at) {
        kill(getpid(), SIGKILL);
    }
}

/* A mask of the bytes of a word that lie in a range. */
static uint8_t bytes_within(uint64_t word, uint64_t start, uint64_t end) {
    return BIT(least(end - word, WORD_BYTES)) - BIT(greatest(start, word) - word);
}

/* Add a store for each word of a range that differs from the shadow. Where a truncation may be
 * lost, a store of zeros over zeros counts too, since it may land on the old data. */
static bool add_stores(const char *address, uint64_t location, size_t size) {
    uint64_t start = location;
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
        if (batch.is_exact && page) {
            uint64_t later = bits_of_bytes(~bytes_within(location, start, end));
            value = (value & ~later) | (*word_in(page, location) & later);
        }
        bool is_cut = page && line_in(page, location)->cut_words & word_bit(location);
        if ((page && *word_in(page, location) != value) ||
            (is_cut && size && !(batch.flags & FLAG_COMPARED))) {
            uint8_t flags = batch.flags | (may_be_own_address(value) ? FLAG_OWN_ADDRESS : 0);
            if (is_cut) {
                flags |= FLAG_OVER_CUT;
                trace_set_written_bytes(bytes_within(location, start, end));
            }
            *trace_next() = (struct event){
                EVENT_STORE, flags, thread, batch.site, location, *word_in(page, location), value};
            trace_commit();
            *word_in(page, location) = value;
            batch.flags = batch.later_flags;
        }
    }
    if (trace_length() == first) {
        return false;
    }
    note_use(&events[first]);
    note_position(end, trace_length() - first);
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

/* Add the stores in a page that a system library wrote to, each with the call that made it. */
static bool add_library_stores(const char *start, uint64_t location, size_t size) {
    uint32_t own_site = batch.site;
    bool any = false;
    for (size_t done = 0; done < size; done += WORD_BYTES) {
        bool is_pending = pending.size && location + done + WORD_BYTES > pending.location &&
                          location + done < pending.location + pending.size;
        batch.site = is_pending ? own_site : library_stores_site_near(start + done);
        any |= add_stores(start + done, location + done, WORD_BYTES);
    }
    batch.site = own_site;
    return any;
}

static bool compare_page(char *start, size_t size) {
    uint64_t location = mapping_location(mapping_at(start), start);
    size = clamp_to_file(location, size);
    if (equals_shadow(start, location, size)) {
        return false;
    }
    return library_stores_site_near(start) ? add_library_stores(start, location, size)
                                           : add_stores(start, location, size);
}

static struct batch batch_of(uint32_t site, uint8_t flags, uint8_t later_flags) {
    return (struct batch){site, flags, later_flags, false};
}

static void start_compared_batch(uint32_t site) {
    batch = batch_of(site, FLAG_COMPARED, FLAG_COMPARED | FLAG_JOINED);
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
    uint32_t length = trace_length();
    start_compared_batch(pending.size ? pending.site : call_path_site_here());
    dirty_pages_each(compare_page);
    library_stores_forget();
    if (files_may_differ) {
        files_each_difference(add_page);
    }
    if (unknown_call && trace_length() > length) {
        reply_name_cause(CAVEAT_UNSEEN_STORES, unknown_call);
    }
}

/* A store of up to a word is one instruction, even if it lies across two. */
static struct batch batch_for(uint32_t site, enum store_kind kind, uint64_t location, size_t size) {
    bool one_word = location % WORD_BYTES + size <= WORD_BYTES;
    if (kind == STORE_STREAM && (one_word || size > WORD_BYTES)) {
        return batch_of(site, FLAG_STREAM, FLAG_STREAM | FLAG_SAME_INSTRUCTION);
    }
    if (kind == STORE_STRING) {
        return batch_of(site, 0, FLAG_SAME_COPY | FLAG_SAME_INSTRUCTION);
    }
    if (kind == STORE_ATOMIC || size <= WORD_BYTES) {
        return batch_of(site, 0, FLAG_JOINED);
    }
    return batch_of(site, 0,
                    kind == STORE_COPY          ? FLAG_SAME_COPY
                    : kind == STORE_INSTRUCTION ? FLAG_SAME_INSTRUCTION
                                                : 0);
}

/* A kill can come between any two elements, but never inside one. */
static void settle_string(void) {
    batch.is_exact = true;
    batch.later_flags = FLAG_JOINED;
    uint8_t flags = 0;
    for (size_t done = 0; done < pending.size; done += pending.element_bytes) {
        batch.flags = flags;
        if (add_stores(pending.address + done, pending.location + done,
                       least(pending.element_bytes, pending.size - done))) {
            flags = FLAG_SAME_COPY | FLAG_SAME_INSTRUCTION;
        }
    }
}

static void settle_pending(void) {
    batch = batch_for(pending.site, pending.kind, pending.location, pending.size);
    if (pending.kind == STORE_STRING &&
        (pending.element_bytes < WORD_BYTES || pending.location % WORD_BYTES)) {
        settle_string();
    } else {
        add_stores(pending.address, pending.location, pending.size);
    }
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
        record_changes(file_site, unknown_call);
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
    unknown_call = NULL;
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
    pending.site = call_path_site_here();
    pending.kind = kind;
    expect_no_change(address, pending.location, pending.size);
}

void record_string_store(void *address, size_t size, size_t element_bytes) {
    record_store(address, size, STORE_STRING);
    pending.element_bytes = shared_mapping_at(address) ? element_bytes : pending.element_bytes;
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

/* A library copies in pieces of one power of two, counted from both ends. So if an end is not on a
 * word's boundary, some words are stored in two parts. This gives how far it is from `done` to the
 * next place where that can happen. strcpy ends with a short piece, however long the string is. */
static size_t distance_to_seam(const char *to, size_t done, size_t size) {
    bool has_tail = (uintptr_t)(to + size) % WORD_BYTES && size - done > 4;
    size_t nearest = size - done - (has_tail ? 4 : 0);
    size_t last_word = round_down(size, WORD_BYTES);
    nearest = last_word > done ? least(nearest, last_word - done) : nearest;
    size_t least_piece = size < 4 ? 1 : size < 8 ? 4 : size < 16 ? 8 : 16;
    for (size_t piece = least_piece; piece < size && piece <= LARGEST_PIECE_BYTES; piece *= 2) {
        nearest = piece > done ? least(nearest, piece - done) : nearest;
        nearest = size - piece > done ? least(nearest, size - piece - done) : nearest;
    }
    return nearest;
}

void record_copy(void *to, const void *from, int byte, size_t size, enum store_kind kind) {
    /* Where a real kill can land inside the copy, the words must go in the order recorded. */
    size_t stride = recorder->kill_at || recorder->outside_kill ? WORD_BYTES : PAGE_BYTES;
    bool has_seams = kind == STORE_COPY;
    char *spare = NULL;
    if (from && (const char *)from < (char *)to + size && (char *)to < (const char *)from + size) {
        from = spare = memcpy(malloc(size), from, size);
    }
    record_settle();
    batch = batch_of(call_path_site_here(), 0, kind == STORE_COPY ? FLAG_SAME_COPY : 0);
    for (size_t done = 0, part; done < size; done += part) {
        char *next = (char *)to + done;
        part = least(size - done, stride - (uintptr_t)next % stride);
        part = has_seams ? least(part, distance_to_seam(to, done, size)) : part;
        copy_part(next, from ? (const char *)from + done : NULL, byte, part);
    }
    free(spare);
    record_library_runs(); /* the copy may have been its call */
}

void record_durable_copy(void *to, const void *from, size_t size) {
    record_settle();
    batch = batch_of(0, 0, FLAG_JOINED);
    copy_part(to, from, 0, size);
    add_flush(EVENT_SYNC, FLAG_IMPLICIT, 0, mapping_location(mapping_at(to), to), size);
}

static bool is_dropped(uint32_t site, bool fence) {
    for (uint32_t index = 0; index < settings->dropped_count; index++) {
        struct site dropped = settings->dropped[index];
        dropped.frames[0] ^= (uint64_t)fence << 63;
        if (trace_site_starts_with(site, &dropped)) {
            return true;
        }
    }
    return false;
}

/* A flush of a page that was never written changes nothing, and a sparse heap can have millions. */
static bool leave_flush_out(const char *address, size_t size) {
    const struct mapping *mapping = shared_mapping_at(address);
    uint64_t location = mapping ? mapping_location(mapping, address) : 0;
    if (!mapping || location % PAGE_BYTES + size > PAGE_BYTES || shadow_find(location)) {
        return false;
    }
    idle_flushes += idle_flushes <= MOST_IDLE_FLUSHES;
    left_flush_out = idle_flushes > MOST_IDLE_FLUSHES;
    note_position(location, 0);
    return left_flush_out;
}

/* Reading a page of a sparse file would fill it in, so of a long range only the written pages are
 * compared. */
static void expect_no_change_in_flush(const char *address, uint64_t location, size_t size) {
    if (size <= LONG_FLUSH_BYTES) {
        expect_no_change(address, location, size);
        return;
    }
    for (uint32_t number = 0; number < shadow_page_count(); number++) {
        uint64_t offset = shadow_page_number(number)->location - location;
        if (offset < size) {
            expect_no_change(address + offset, location + offset, least(PAGE_BYTES, size - offset));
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
        const struct mapping *mapping = shared_mapping_at(next);
        if (!mapping) {
            append(
                (struct event){.kind = EVENT_STRAY_FLUSH, .site = site, .after = (uintptr_t)next});
            return;
        }
        uint64_t location = mapping_location(mapping, next);
        size_t lead = location % LINE_BYTES;
        part = mapping_clamp(mapping, next, size);
        expect_no_change_in_flush(next - lead, location - lead, round_up(lead + part, LINE_BYTES));
        add_flush(kind, 0, site, location, part);
    }
}

void record_fence(bool implicit) {
    record_settle();
    if ((implicit || left_flush_out) && !has_unfenced) {
        return;
    }
    uint32_t site = call_path_site_here();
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
    uint32_t site = call_path_site_here();
    if (!is_dropped(site, false)) {
        add_flush(EVENT_SYNC, 0, site, location, size);
    }
}

void record_directory_sync(uint32_t directory) {
    if (!settings->loses_changes) {
        return;
    }
    uint32_t site = call_path_site_here();
    if (!is_dropped(site, false)) {
        add_flush(EVENT_SYNC, FLAG_DIRECTORY, site, location_in(directory, 0), 0);
    }
}

/* A write makes its file longer one page at a time, as it fills each. Returns whether it did. */
static bool record_growth(uint64_t location, size_t size) {
    uint32_t file = location_file(location);
    struct event event = {.kind = EVENT_FILE,
                          .flags = settings->loses_changes ? FLAG_IMPLICIT : 0,
                          .location = location_in(file, 0),
                          .before = shadow_file(file)->name,
                          .after = location_offset(location) + size};
    if (event.after <= shadow_file(file)->size) {
        return false;
    }
    event.site = file_site_here();
    trace_append(event);
    shadow_set_file(&event);
    return true;
}

void record_file_write(uint64_t location, size_t size) {
    /* The kernel looks for a fatal signal only between pages, and writes no page back while it
     * fills it. */
    struct batch in_one_page =
        batch_of(call_path_site_here(), 0, settings->whole_writes ? FLAG_JOINED : FLAG_SAME_COPY);
    for (size_t part; size; location += part, size -= part) {
        part = least(size, PAGE_BYTES - location % PAGE_BYTES);
        bool has_grown = record_growth(location, part);
        batch = in_one_page;
        batch.flags |=
            has_grown && settings->whole_writes && !settings->loses_changes ? FLAG_JOINED : 0;
        add_stores(files_view(location), location, part);
    }
    die_if_due();
}

void record_files(void) {
    file_site = files_may_differ ? file_site : file_site_here();
    files_may_differ = true;
    record_settle();
}

void record_unknown_call(const char *name) {
    record_settle();
    unknown_call = name;
    file_site = file_site_here();
    files_may_differ = true;
}

void record_library_runs(void) {
    if (settings->by_comparison && call_paths_are_whole()) {
        dirty_pages_trap_again();
    }
}

void record_mark(enum event_kind kind, uint64_t before, uint64_t after) {
    if (mode == MODE_RECORD) {
        record_settle();
    }
    append((struct event){.kind = kind, .before = before, .after = after});
    *session_count += kind == EVENT_OPEN;
    recorder->last_mark = trace_length();
    furthest = 0;
    stalled_events = 0;
    if (access_log_is_due()) {
        access_log_start();
        hooks_update();
    }
    die_if_due();
}

bool record_differences(void) {
    record_changes(0, "a call that was not seen");
    uint32_t count = trace_length();
    start_compared_batch(0);
    files_each_difference(add_page);
    return trace_length() != count;
}
