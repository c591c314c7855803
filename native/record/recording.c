#include "record/recording.h"

#include "base/memory.h"
#include "model/shadow.h"
#include "model/trace.h"
#include "record/file_changes.h"
#include "record/hook_filter.h"
#include "record/site_uses.h"
#include "sandbox/process.h"
#include "sandbox/threads.h"
#include <signal.h>
#include <unistd.h>

enum {
    MOST_STALLED_EVENTS = 1 << 23, /* in one op; beyond this it is storing in an endless loop */
    MOST_IDLE_FLUSHES = 1 << 12    /* in one session; further ones are left out */
};

static struct recorder_settings *settings;

static struct recorder {
    uint32_t kill_at;
    uint32_t last_mark;
    bool outside_kill;
    bool missed_store;
} *recorder;

static uint32_t *session_count;
static __thread bool has_unfenced;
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

void recording_start_session(void) {
    idle_flushes = 0;
    has_unfenced = false;
}

void recording_note_missed_store(void) {
    recorder->missed_store = true;
}

bool recording_may_be_killed(void) {
    return recorder->kill_at || recorder->outside_kill;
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

uint32_t record_session_number(void) {
    return session_count ? *session_count : 0;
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

void recording_note_use(const struct event *event) {
    bool flush = event->kind == EVENT_CLWB || event->kind == EVENT_CLFLUSH;
    bool wasted =
        flush ? clean_lines(event->location, event->after)
              : event->kind == EVENT_STRAY_FLUSH || (event->kind == EVENT_FENCE && !has_unfenced);
    bool repeatable = mode == MODE_RECORD && !recording_may_be_killed();
    if (repeatable && event->kind <= EVENT_STRAY_FLUSH && !(event->flags & FLAG_IMPLICIT)) {
        site_uses_add(event->site, event->kind, wasted);
    }
}

void recording_note_position(uint64_t location, uint32_t event_count) {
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

void recording_append(struct event event) {
    recording_note_position(event.location, 1);
    left_flush_out = false;
    event.thread = threads_number();
    trace_append(event);
    recording_note_use(&event);
}

void recording_die_if_due(void) {
    if (recorder->kill_at && trace_length() >= recorder->kill_at) {
        kill(getpid(), SIGKILL);
    }
}

void recording_add_flush(enum event_kind kind, uint8_t flags, uint32_t site, uint64_t location,
                         size_t size) {
    recording_append((struct event){kind, flags, 0, site, location, 0, size});
    has_unfenced |= kind == EVENT_CLWB;
}

bool recording_leaves_idle_flush_out(uint64_t location) {
    idle_flushes += idle_flushes <= MOST_IDLE_FLUSHES;
    left_flush_out = idle_flushes > MOST_IDLE_FLUSHES;
    recording_note_position(location, 0);
    return left_flush_out;
}

bool recording_needs_fence(bool implicit) {
    return has_unfenced || !(implicit || left_flush_out);
}

void recording_add_fence(bool implicit, uint32_t site) {
    recording_append(
        (struct event){.kind = EVENT_FENCE, .flags = implicit ? FLAG_IMPLICIT : 0, .site = site});
    has_unfenced = false;
}

void recording_add_mark(enum event_kind kind, uint64_t before, uint64_t after) {
    recording_append((struct event){.kind = kind, .before = before, .after = after});
    *session_count += kind == EVENT_OPEN;
    recorder->last_mark = trace_length();
    furthest = 0;
    stalled_events = 0;
}
