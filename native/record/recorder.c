#include "record/recorder.h"

#include "base/invariant.h"
#include "base/reply.h"
#include "base/setup.h"
#include "model/excuses.h"
#include "model/shadow.h"
#include "model/trace.h"
#include "record/access_log.h"
#include "record/file_changes.h"
#include "record/hook_filter.h"
#include "record/new_stores.h"
#include "sandbox/call_paths.h"
#include "sandbox/dirty_pages.h"
#include "sandbox/files.h"
#include "sandbox/library_stores.h"
#include "sandbox/mapping_table.h"
#include "sandbox/threads.h"

static struct {
    char *address;
    size_t size; /* 0 when no store is pending */
    uint64_t location;
    uint32_t site;
    enum store_kind kind;
    size_t element_bytes; /* of a string instruction */
} pending;

static struct batch batch;
static bool files_may_differ;
static uint32_t file_site; /* the call since which they may */
static const char *unknown_call;

void record_start_session(void) {
    hooks_set_mode(MODE_RECORD);
    dirty_pages_enable(recorder_settings()->by_comparison);
    recording_start_session();
    new_stores_start_session();
}

uint32_t record_file_site_here(void) {
    bool may_open_window = !is_attached() && excuses_exist();
    bool is_needed =
        call_paths_are_whole() || recorder_settings()->loses_changes || may_open_window;
    return is_needed ? call_path_site_here() : 0;
}

/* A call that is not followed may have made several changes, and have synced between them. `unseen`
 * names it, if the changes can be due to one. */
static void record_changes(uint32_t site, const char *unseen) {
    uint32_t length = trace_length();
    if (!recorder_settings()->loses_changes) {
        files_record_changes(site);
        return;
    }
    file_changes_record(site);
    if (unseen && trace_length() != length) {
        reply_add_caveat(CAVEAT_UNSEEN_CHANGES);
        reply_name_cause(CAVEAT_UNSEEN_CHANGES, unseen);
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
        any |= new_stores_add(&batch, start + done, location + done, WORD_BYTES);
    }
    batch.site = own_site;
    return any;
}

static bool compare_page(char *start, size_t size) {
    uint64_t location = mapping_location(mapping_at(start), start);
    size = new_stores_clamp(location, size);
    if (new_stores_are_absent(start, location, size)) {
        return false;
    }
    return library_stores_site_near(start) ? add_library_stores(start, location, size)
                                           : new_stores_add(&batch, start, location, size);
}

static void start_compared_batch(uint32_t site) {
    batch = batch_of(site, FLAG_COMPARED, FLAG_COMPARED | FLAG_JOINED);
}

static void add_page(uint64_t location) {
    new_stores_add(&batch, files_view(location), location, PAGE_BYTES);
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
        if (new_stores_add(&batch, pending.address + done, pending.location + done,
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
        new_stores_add(&batch, pending.address, pending.location, pending.size);
    }
}

void record_settle(void) {
    if (files_may_differ) {
        record_changes(file_site, unknown_call);
    }
    if (recorder_settings()->by_comparison) {
        settle_by_comparison();
    } else if (pending.size) {
        settle_pending();
    } else if (files_may_differ) {
        new_stores_expect_none_anywhere();
    }
    if (pending.size && pending.kind == STORE_STREAM) {
        recording_add_flush(EVENT_CLWB, FLAG_IMPLICIT, pending.site, pending.location,
                            pending.size);
    }
    pending.size = 0;
    files_may_differ = false;
    unknown_call = NULL;
    recording_die_if_due();
}

void record_store(void *address, size_t size, enum store_kind kind) {
    const struct mapping *mapping = mapping_shared_at(address);
    if (!mapping) {
        return;
    }
    record_settle();
    INVARIANT(mode == MODE_RECORD && !pending.size);
    pending.address = address;
    pending.location = mapping_location(mapping, address);
    pending.size = new_stores_clamp(pending.location, mapping_clamp(mapping, address, size));
    pending.site = call_path_site_here();
    pending.kind = kind;
    new_stores_expect_none(address, pending.location, pending.size);
}

void record_string_store(void *address, size_t size, size_t element_bytes) {
    record_store(address, size, STORE_STRING);
    pending.element_bytes = mapping_shared_at(address) ? element_bytes : pending.element_bytes;
}

void record_take_back_stores(uint32_t point) {
    record_settle();
    while (trace_length() > point) {
        const struct event *event = &events[trace_length() - 1];
        INVARIANT(event->kind == EVENT_STORE && event->thread == threads_number());
        *word_in(shadow_find(event->location), event->location) = event->before;
        trace_truncate(trace_length() - 1);
    }
}

void record_late_store(void *address, size_t size, uint32_t site) {
    record_store(address, size, STORE_INSTRUCTION);
    pending.site = site;
}

void record_files(void) {
    file_site = files_may_differ ? file_site : record_file_site_here();
    files_may_differ = true;
    record_settle();
}

void record_unknown_call(const char *name) {
    record_settle();
    unknown_call = name;
    file_site = record_file_site_here();
    files_may_differ = true;
}

void record_library_runs(void) {
    if (recorder_settings()->by_comparison && call_paths_are_whole()) {
        dirty_pages_trap_again();
    }
}

void record_mark(enum event_kind kind, uint64_t before, uint64_t after) {
    if (mode == MODE_RECORD) {
        record_settle();
    }
    recording_add_mark(kind, before, after);
    if (access_log_is_due()) {
        access_log_start();
        hooks_update();
    }
    recording_die_if_due();
}

bool record_differences(void) {
    record_changes(0, "a call that was not seen");
    uint32_t count = trace_length();
    start_compared_batch(0);
    files_each_difference(add_page);
    return trace_length() != count;
}
