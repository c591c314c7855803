#include "explore/crash_points.h"

#include "base/memory.h"
#include "base/reply.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "explore/choosers.h"
#include "explore/exploration.h"
#include "explore/judged.h"
#include "explore/pace.h"
#include "explore/verdicts.h"
#include "model/image.h"
#include "model/search.h"
#include "model/stores.h"
#include "model/trace.h"
#include "sandbox/process.h"

enum {
    HURRIED_SAMPLES = 4,
    HOPELESS_SAMPLES = 3,
    IMAGES_PER_CLOCK_READING = 8
};

static struct {
    bool searching;
    bool changed;
    bool hurried;    /* the search at this point was cut short */
    uint32_t passed; /* the kinds of op, as enum reach, in flight since the last crash point */
    uint32_t visited;
    uint32_t last; /* the latest crash point, whether it was taken or not */
    uint32_t creation_end;
    uint32_t counts[2]; /* roughly how many points there are: after creation, and in it */
    chooser *takes;
} *points;

static struct exploration *how;

void points_init(void) {
    how = share(sizeof *how);
    points = share(sizeof *points);
    pace_init();
    choosers_init();
}

void points_begin(const struct exploration *given) {
    *how = *given;
    *points = (__typeof__(*points)){.changed = true, .last = image_position()};
    choosers_begin(how);
    pace_begin(trace_crash_count() + 1 < how->crashes);
    for (uint32_t index = image_position(); index < trace_length(); index++) {
        bool creating = !trace_crash_count() && !points->creation_end;
        if (!creating && !choosers_choice(false).random_points) {
            break;
        }
        bool raises = events[index].kind >= EVENT_CLFLUSH && !image_is_under_kill();
        points->counts[creating] += raises || is_boundary(&events[index]);
        points->creation_end += creating && events[index].kind == EVENT_OPENED ? index : 0;
    }
    if (points->creation_end) {
        reply_set_creation(points->creation_end, trace_fingerprint(points->creation_end));
    }
}

static uint32_t reach_of_ops_in_flight(void) {
    uint32_t reach = 0;
    for (uint32_t index = 0; index < graph()->flight_count; index++) {
        const struct op *op = graph_in_flight(index);
        bool frees = op_frees(op) || op->kind == OP_SCRATCH;
        reach |= op->kind == OP_APPLY ? REACH_OPERATION : 0;
        reach |= !op->failed && op_allocates(op) ? REACH_ALLOCATION : 0;
        reach |= !op->failed && frees ? REACH_FREE : 0;
    }
    return reach;
}

static bool is_in_creation(void) {
    return points->creation_end && image_position() <= points->creation_end;
}

/* Whether recovery may show less after an event than before. */
static bool narrows(const struct event *event) {
    return event->kind == EVENT_END || event->kind == EVENT_CHECKPOINTED ||
           event->kind == EVENT_CLOSED || event->kind == EVENT_OPENED || event->kind == EVENT_ADOPT;
}

static bool at_crash_point(void) {
    const struct event *next = &events[image_position()];
    bool at_end = image_position() == trace_length();
    if (target_kind()->starts_at_first_op && graph()->op_count == 1) {
        return false;
    }
    if (how->fault.is_clean) {
        return points->changed && graph()->closed && (at_end || next->kind == EVENT_OPEN);
    }
    if (at_end || !points->changed) {
        return points->changed;
    }
    /* Under kill the images before an op ends are not among those after it. */
    return is_boundary(next) ? image_is_under_kill() || !narrows(next) : image_next_raises_floor();
}

static bool takes_store(uint32_t store) {
    return points->takes(store, store);
}

static bool start_search(void) {
    struct choice choice = choosers_choice(is_in_creation());
    uint32_t point = image_position();
    uint64_t salt = mix(how->salt, point);
    bool is_taken = point == trace_length() ||
                    salt % greatest(points->counts[is_in_creation()], 1) < choice.random_points;
    if (how->fault.is_clean) {
        image_raise_all();
    }
    /* Under a kill, a point stands for a crash before each store since the last, and after them. */
    if (choice.by_store && image_is_under_kill() && image_unit_count()) {
        points->takes = choice.takes;
        is_taken |= choice.takes(image_whole_heap()->last + 1, point);
        return search_begin_choosing(takes_store, is_taken ? 1 + choice.samples : 0, salt);
    }
    is_taken |= choice.takes(points->last + 1, point);
    if (is_taken) {
        search_begin(choice.budget, choice.samples, how->blind || how->enumerates, salt);
    }
    return is_taken;
}

static void leave_point(void) {
    points->searching = false;
    points->hurried = false;
    points->changed = false;
    points->last = image_position();
    points->passed = reach_of_ops_in_flight();
    if (image_is_under_kill()) {
        image_raise_all();
    }
}

static bool is_short_of_time(void) {
    bool behind = !how->survey && pace_is_behind();
    if (behind) {
        reply_add_caveat(CAVEAT_DEADLINE);
    }
    return behind;
}

static bool enter_point(void) {
    bool needed = image_position() == trace_length() || how->survey;
    points->searching = (needed ? !verdicts_are_final() : !is_short_of_time()) && start_search();
    if (points->searching) {
        reply_note_reached(points->passed);
    }
    if (points->searching && !how->blind && !how->judges_all && !how->enumerates && !how->scouts) {
        judged_enter_point();
    }
    return points->searching;
}

static bool next_image_at_point(bool looks_at_clock) {
    if (!points->hurried && verdicts_hope_is_fading()) {
        points->hurried = true;
        search_cut_short(is_in_creation() ? 0 : HOPELESS_SAMPLES);
    } else if (looks_at_clock && !points->hurried && is_short_of_time()) {
        points->hurried = true;
        search_cut_short(HURRIED_SAMPLES);
    }
    if (search_next()) {
        return true;
    }
    if (!how->blind && !points->hurried && !(is_in_creation() && how->known_creation)) {
        reply_add_caveat((search_sampled() ? CAVEAT_BUDGET : 0) |
                         (search_sampled_losses() ? CAVEAT_MANY_CHANGES : 0));
    }
    leave_point();
    return false;
}

bool points_next_image(void) {
    bool looks_at_clock =
        how->forks || how->blind || ++points->visited % IMAGES_PER_CLOCK_READING == 0;
    if (looks_at_clock && verdicts_are_final()) {
        return false;
    }
    if (points->searching && next_image_at_point(looks_at_clock)) {
        return true;
    }
    for (;;) {
        if (at_crash_point()) {
            if (graph()->periods & ~how->left_out && enter_point()) {
                return true;
            }
            leave_point();
        }
        if (image_position() == trace_length()) {
            return false;
        }
        const struct event *next = &events[image_position()];
        points->changed |= next->kind == EVENT_STORE || changes_files(next) || narrows(next);
        child_note_progress();
        history_advance(trace_length());
        points->passed |= next->kind == EVENT_BEGIN ? reach_of_ops_in_flight() : 0;
    }
}
