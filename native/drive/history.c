#include "drive/history.h"

#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/reuse_guard.h"
#include "drive/session.h"
#include "emulate/mappings.h"
#include "model/image.h"
#include "model/trace.h"
#include "record/recorder.h"
#include "sandbox/files.h"
#include "sandbox/process.h"
#include <signal.h>

enum {
    FREE_RUNNING_ROUNDS = 50,
    FREE_RUNNING_OPS = 4000
};

void (*history_start_over)(enum option option);
static struct placement first_placement;
static bool
    undoable; /* the last leg began with nothing uncertain, and its stores explain the files */

void history_init(void) {
    first_placement = *placement;
    first_placement.heap_mapped = false;
}

void history_clear(void) {
    trace_clear();
    *placement = first_placement;
}

bool history_placed_mapping_at(uintptr_t address) {
    return address >= first_placement.next && address < placement->next;
}

/* The fault that ends the last leg. */
static enum fault leg_fault(void) {
    if (request.fault == FAULT_KILL_EVICT) {
        return trace->crash_count ? FAULT_EVICT : FAULT_KILL;
    }
    return request.fault == FAULT_RESTART ? FAULT_KILL : request.fault;
}

void history_advance(uint32_t end) {
    if (events[image->position].kind == EVENT_STORE) {
        image_advance_stores(end);
        return;
    }
    model_follow(&events[image->position]);
    image_advance();
}

void history_seek(uint32_t point) {
    image_reset(leg_fault());
    model_reset();
    trace->after_kill = image->fault == FAULT_KILL;
    while (image->position < point) {
        history_advance(point);
    }
}

static bool changes_files_from(uint32_t point) {
    while (point < trace->count && events[point].kind != EVENT_FILE) {
        point++;
    }
    return point < trace->count;
}

void history_rewind(uint32_t start) {
    if (!undoable || start != image->position || changes_files_from(start)) {
        history_seek(start);
        files_repair();
        return;
    }
    for (const struct event *event = events + trace->count; event-- > events + start;) {
        if (event->kind == EVENT_STORE) {
            *word_in(shadow_find(event->location), event->location) = event->before;
            files_set_word(event->location, event->before);
        }
    }
    model_reset();
    for (uint32_t index = 0; index < start; index++) {
        if (events[index].kind != EVENT_STORE) {
            model_follow(&events[index]);
        }
    }
    trace->after_kill = image->fault == FAULT_KILL;
}

void history_crash(uint32_t number, struct crash crash, uint32_t *lost) {
    trace->count = crash.point;
    trace->crashes[number] = crash;
    trace->lost[number] = lost;
    trace->crash_count = number + 1;
    trace_append((struct event){.kind = EVENT_CRASH, .after = number});
}

/* Kills between two stores leave the same files. The earliest leaves the most unflushed. */
static uint32_t earliest_point_after(uint32_t store) {
    uint32_t point = store + 1;
    while (point < image->position && (events[point].flags & FLAG_JOINED)) {
        point++;
    }
    return point;
}

uint32_t history_present_point(void) {
    if (request.fault == FAULT_KILL_EVICT && image->fault == FAULT_KILL && image->whole.applied) {
        return earliest_point_after(image->whole.applied);
    }
    uint32_t next_store = image->fault == FAULT_KILL ? image_first_lost(&image->whole) : 0;
    return next_store ? next_store : image->position;
}

struct crash history_present_crash(uint32_t *lost) {
    bool kill = image->fault == FAULT_KILL;
    return (struct crash){.kind = kill ? CRASH_SIMULATED_KILL : CRASH_POWER,
                          .point = history_present_point(),
                          .lost_count = kill ? 0 : image_list_lost(lost),
                          .site_hash = trace_site_hash(history_present_point())};
}

static void prepare_leg(uint32_t most_ops) {
    history_seek(trace->count);
    undoable = !image->unit_count;
    image_raise_all();
    files_repair();
    uint32_t crashes = trace->crash_count;
    trace->after_kill = crashes && trace->crashes[crashes - 1].kind != CRASH_POWER;
    *leg = (struct leg){.next_step = model->next_step,
                        .end_step = model->next_step + request.step_count,
                        .ops_left = most_ops,
                        .after_crash = crashes};
    *recorder = (struct recorder){.last_mark = trace->count, .dropped = recorder->dropped};
}

void history_require_stores(void) {
    for (uint32_t index = 0; index < trace->count; index++) {
        if (events[index].kind == EVENT_STORE) {
            return;
        }
    }
    if (!placement->heap_mapped) {
        give_up(TROUBLE_NO_HEAP, "no heap was mapped");
    }
    give_up(TROUBLE_NO_STORE, "no store to the heap was seen");
}

/* The recorder's own check: the trace must explain the files as they are. */
static void check_session(void) {
    reply->events_recorded = greatest(reply->events_recorded, trace->count);
    if ((record_differences() || recorder->missed_store) && !has_option(OPTION_COMPARE)) {
        history_start_over(OPTION_COMPARE);
    }
    if (model->live_count && !trace->crash_count) {
        history_require_stores();
    }
}

static bool session_failed(void) {
    if (status->death.reason == REASON_OPEN_FAILED && status->death.phase == PHASE_CREATE) {
        history_clear(); /* once more, to have what it prints */
        prepare_leg(ALL_OPS);
        process_capture_output(true);
        run_child(session_run, 0);
        give_up(TROUBLE_CREATE, "ct_open returned %d on an empty directory",
                (int)status->death.actual);
    }
    if (recorder->missed_store && !has_option(OPTION_COMPARE)) {
        history_start_over(OPTION_COMPARE);
    }
    return false;
}

void history_finish_leg(bool complete) {
    struct status saved = *status;
    if (kind->after_leg && (complete || saved.death.reason != REASON_HANG)) {
        kind->after_leg(complete);
    }
    *status = saved;
}

bool history_record(uint32_t most_ops) {
    prepare_leg(most_ops);
    do {
        if (!reuse_run(ROLE_SESSIONS, session_run)) {
            reuse_rule_out(ALL_PROPERTIES);
            undoable = false;
            trace->count = recorder->last_mark;
            history_finish_leg(false);
            return session_failed();
        }
        check_session();
    } while (leg->end_step);
    history_finish_leg(true);
    return true;
}

void history_debug_last_session(uint32_t start, uint32_t most_ops) {
    uint32_t sessions = 0;
    for (uint32_t index = start; index < trace->count; index++) {
        sessions += events[index].kind == EVENT_OPEN;
    }
    trace->count = start;
    prepare_leg(most_ops);
    while (sessions-- > 1 && run_child(session_run, 0)) {
        check_session();
    }
    run_in_place(session_run);
}

bool history_record_until_killed(uint32_t point, uint64_t after_ns, bool free_running) {
    history_clear();
    prepare_leg(free_running ? FREE_RUNNING_OPS : ALL_OPS);
    recorder->kill_at = point;
    recorder->outside_kill = !point;
    leg->free_running = free_running;
    leg->kill_after_ns = free_running || kind->starts_at_first_op ? after_ns : 0;
    leg->end_step *= free_running && !kind->after_leg ? FREE_RUNNING_ROUNDS : 1;
    uint64_t deadline = now_ns() + after_ns;
    bool survived;
    do {
        uint64_t left_ns = deadline - least(now_ns(), deadline - 1);
        survived = run_child(session_run, point || leg->kill_after_ns ? 0 : left_ns);
    } while (survived && leg->end_step);
    record_differences();
    history_finish_leg(false);
    return survived || (status->death.reason == REASON_SIGNAL && status->death.actual == SIGKILL);
}
