#include "drive/history.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "drive/object_graph.h"
#include "drive/reuse_guard.h"
#include "drive/reused_child.h"
#include "drive/session.h"
#include "drive/target.h"
#include "drive/workload.h"
#include "emulate/mappings.h"
#include "model/disk.h"
#include "model/image.h"
#include "model/shadow.h"
#include "model/trace.h"
#include "record/landmarks.h"
#include "record/recorder.h"
#include "sandbox/deadline.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include "sandbox/process.h"
#include <signal.h>

enum {
    FREE_RUNNING_ROUNDS = 50,
    FREE_RUNNING_OPS = 4000,
    SESSION_WORK = 150000, /* these are for struct reply's work */
    PAGE_WORK = 2000,
    MOST_PAGES_COMPARED = 8192,
    EVENT_WORK = 30,
    NEW_SESSION_WORK = 2000000,
    COMPARED_OP_WORK = 200000,
    OP_WORK = 5000
};

static struct history_settings *settings;
static uint32_t *stretch;
static struct placement first_placement;

/* The last leg began with nothing uncertain, and its stores explain the files. */
static bool undoable;

/* In a long chain of crashes, where the last leg starts; otherwise 0. Such a chain never branches,
 * so seeking can start there, and each leg costs the same. */
static uint32_t base;

void history_init(void) {
    settings = share(sizeof *settings);
    stretch = share(sizeof *stretch);
}

void history_note_target_loaded(void) {
    first_placement = mappings_placement();
    first_placement.heap_mapped = false;
}

void history_configure(struct history_settings given) {
    *settings = given;
}

struct fault history_fault(void) {
    return settings->fault;
}

void history_clear(void) {
    trace_clear();
    base = 0;
    *stretch = 0;
    mappings_restore_placement(first_placement);
}

bool history_placed_mapping_at(uintptr_t address) {
    return address >= first_placement.next && address < mappings_placement().next;
}

/* The fault that ends the last leg. */
static struct fault leg_fault(void) {
    bool is_kill = settings->fault.kills_first && !trace_crash_count();
    return is_kill ? (struct fault){0} : settings->fault;
}

void history_advance(uint32_t end) {
    if (events[image_position()].kind == EVENT_STORE) {
        image_advance_stores(end);
        return;
    }
    *stretch = begins_stretch(events[image_position()].kind) ? image_position() : *stretch;
    graph_follow(&events[image_position()]);
    image_advance();
}

uint32_t history_stretch(void) {
    return trace_crash_count() ? 0 : *stretch;
}

void history_seek(uint32_t point) {
    if (base) {
        image_restore(leg_fault(), base);
        graph_restore();
    } else {
        image_reset(leg_fault());
        graph_reset();
    }
    trace_set_after_kill(image_is_under_kill());
    while (image_position() < point) {
        history_advance(point);
    }
}

static bool changes_files_from(uint32_t point) {
    while (point < trace_length() && !changes_files(&events[point])) {
        point++;
    }
    return point < trace_length();
}

void history_rewind(uint32_t start) {
    *stretch = 0;
    if (base || !undoable || start != image_position() || changes_files_from(start)) {
        history_seek(start);
        files_repair();
        return;
    }
    for (const struct event *event = events + trace_length(); event-- > events + start;) {
        if (event->kind == EVENT_STORE) {
            *word_in(shadow_find(event->location), event->location) = event->before;
            files_set_word(event->location, event->before);
        }
    }
    graph_reset();
    for (uint32_t index = 0; index < start; index++) {
        if (events[index].kind != EVENT_STORE) {
            graph_follow(&events[index]);
        }
    }
    trace_set_after_kill(image_is_under_kill());
}

/* Kills between two stores leave the same files. The earliest leaves the most unflushed. */
static uint32_t earliest_point_after(uint32_t store) {
    uint32_t point = store + 1;
    while (point < image_position() && (flags_under_kill(&events[point]) & FLAG_JOINED)) {
        point++;
    }
    return point;
}

uint32_t history_present_point(void) {
    if (settings->fault.kills_first && image_is_under_kill() && image_whole_heap()->applied) {
        return earliest_point_after(image_whole_heap()->applied);
    }
    uint32_t next_store = image_is_under_kill() ? image_first_lost(image_whole_heap()) : 0;
    return next_store ? next_store : image_position();
}

struct crash history_present_crash(uint32_t *lost) {
    bool kill = image_is_under_kill();
    return (struct crash){.kind = kill ? CRASH_SIMULATED_KILL : CRASH_POWER,
                          .point = history_present_point(),
                          .lost_count = kill ? image_list_holes(lost) : image_list_lost(lost),
                          .site_hash = trace_site_hash(history_present_point())};
}

/* Bring the files to the end of the trace, and plan the leg that follows. */
static struct leg prepare_leg(uint32_t most_ops) {
    history_seek(trace_length());
    undoable = !image_unit_count() && !disk_pending_count();
    if (undoable && trace_crash_count() >= FOCUS_DEPTH) {
        base = trace_length();
        shadow_save();
        graph_save();
    }
    image_raise_all();
    files_repair();
    uint32_t crashes = trace_crash_count();
    trace_set_after_kill(crashes && trace_crash(crashes - 1)->kind != CRASH_POWER);
    recorder_begin(0, false);
    return (struct leg){.next_step = graph()->next_step,
                        .end_step = graph()->next_step + workload_length(),
                        .ops_left = most_ops,
                        .after_crash = crashes};
}

/* Which of the history's sessions comes next decides its layout. */
static enum layout next_layout(void) {
    if (settings->one_layout) {
        return LAYOUT_WORKER;
    }
    uint32_t sessions = graph()->session_count;
    return !sessions      ? LAYOUT_FIRST_SESSION
           : sessions % 2 ? LAYOUT_ODD_SESSIONS
                          : LAYOUT_EVEN_SESSIONS;
}

void history_require_stores(void) {
    for (uint32_t index = 0; index < trace_length(); index++) {
        if (events[index].kind == EVENT_STORE) {
            return;
        }
    }
    if (!mappings_placement().heap_mapped) {
        give_up(TROUBLE_NO_HEAP, "no heap was mapped");
    }
    give_up(TROUBLE_NO_STORE, "no store to the heap was seen");
}

/* The recorder's own check: the trace must explain the files as they are. */
static void check_session(void) {
    reply_note_trace_length(trace_length());
    if ((record_differences() || recorder_missed_store()) && !settings->by_comparison) {
        escape(ESCAPE_TO_COMPARE);
    }
    if (graph()->live_count && !trace_crash_count()) {
        history_require_stores();
    }
}

static bool session_failed(void) {
    if (child_status()->death.reason == REASON_OPEN_FAILED &&
        child_status()->death.phase == PHASE_CREATE) {
        history_clear(); /* once more, to have what it prints */
        session_begin_leg(prepare_leg(ALL_OPS));
        process_capture_output(true);
        run_child(next_layout(), session_run, 0);
        give_up(TROUBLE_CREATE, "ct_open returned %d on an empty directory",
                (int)child_status()->death.actual);
    }
    if (recorder_missed_store() && !settings->by_comparison) {
        escape(ESCAPE_TO_COMPARE);
    }
    return false;
}

void history_finish_leg(bool complete) {
    struct status saved = *child_status();
    if (target_kind()->after_leg && (complete || saved.death.reason != REASON_HANG)) {
        target_kind()->after_leg(complete);
    }
    child_restore_status(&saved);
}

/* Without hooks, no page is known to be untouched. */
static uint64_t pages_compared(void) {
    uint64_t pages = 0;
    for (uint32_t file = 0; settings->by_comparison && file < shadow_file_count(); file++) {
        pages += shadow_file(file)->size / PAGE_BYTES;
    }
    return shadow_page_count() + least(pages, MOST_PAGES_COMPARED);
}

bool history_record(uint32_t most_ops) {
    session_begin_leg(prepare_leg(most_ops));
    uint32_t start = trace_length();
    uint32_t first_op = graph()->op_count;
    do {
        if (!reuse_run(next_layout(), session_run)) {
            reuse_rule_out(ALL_PROPERTIES);
            deadline_hold(true);
            undoable = false;
            trace_truncate(recorder_last_mark());
            history_finish_leg(false);
            return session_failed();
        }
        check_session();
        reply_add_work((reused_child_is_usable() ? SESSION_WORK : NEW_SESSION_WORK) +
                       PAGE_WORK * pages_compared());
    } while (session_leg()->end_step);
    uint64_t op_work = settings->by_comparison ? COMPARED_OP_WORK : OP_WORK;
    reply_add_work((uint64_t)EVENT_WORK * (trace_length() - start) +
                   op_work * (graph()->op_count - first_op));
    history_finish_leg(true);
    return true;
}

void history_debug_last_session(uint32_t start, uint32_t most_ops) {
    uint32_t sessions = 0;
    for (uint32_t index = start; index < trace_length(); index++) {
        sessions += events[index].kind == EVENT_OPEN;
    }
    trace_truncate(start);
    session_begin_leg(prepare_leg(most_ops));
    while (sessions-- > 1 && run_child(next_layout(), session_run, 0)) {
        check_session();
    }
    run_in_place(session_run, workload_threads() > 1); /* the hooks are where threads take turns */
}

bool history_record_until_killed(uint32_t point, uint64_t after_ns, bool free_running) {
    history_clear();
    struct leg leg = prepare_leg(free_running ? FREE_RUNNING_OPS : ALL_OPS);
    leg.free_running = free_running;
    leg.kill_after_ns = free_running ? after_ns : 0;
    leg.end_step *= free_running && !target_kind()->after_leg ? FREE_RUNNING_ROUNDS : 1;
    session_begin_leg(leg);
    recorder_begin(point, !point);
    uint64_t deadline = now_ns() + after_ns;
    bool survived;
    do {
        uint64_t left_ns = deadline - least(now_ns(), deadline - 1);
        survived = run_child(next_layout(), session_run,
                             point || session_leg()->kill_after_ns ? 0 : left_ns);
    } while (survived && session_leg()->end_step);
    const struct finding *death = &child_status()->death;
    bool has_failed = !survived && (death->reason != REASON_SIGNAL || death->actual != SIGKILL);
    if (has_failed) {
        deadline_hold(true);
    }
    record_differences();
    history_finish_leg(false);
    return !has_failed;
}
