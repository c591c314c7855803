#include "explore/crash_points.h"

#include "base/memory.h"
#include "base/reply.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "explore/exploration.h"
#include "explore/glance.h"
#include "explore/judged.h"
#include "explore/pace.h"
#include "explore/rare_sites.h"
#include "explore/sampling.h"
#include "explore/survey.h"
#include "explore/verdicts.h"
#include "model/image.h"
#include "model/search.h"
#include "model/stores.h"
#include "model/trace.h"
#include "sandbox/process.h"

/* Where reads are unseen, no image stands for another, so few can be tried. */
enum {
    SAMPLES = 200,
    FAILED_BUDGET = 32, /* a broken target can tell any number of images apart */
    BLIND_BUDGET = 3,
    BLIND_SAMPLES = 4,
    BLIND_POINTS = 12, /* besides the first on each call path */
    BLIND_LATER_POINTS = 4,
    BLIND_KILL_SAMPLES = 8,
    AIMED_SHARE = 4,      /* one in so many of an aimed stretch's points */
    PROGRAM_POINTS = 120, /* it has just the one workload */
    BLIND_CREATION_POINTS = 4,
    DEEP_BUDGET = 1,
    DEEP_SAMPLES = 2,
    THOROUGH_FACTOR = 25,
    PROGRAM_FACTOR = 3,
    GLANCE_BUDGET = 1,
    GLANCE_SAMPLES = 2,
    KNOWN_BUDGET = 8,
    KNOWN_SAMPLES = 2,
    SURVEYED_IMAGES = 4,
    SURVEY_BUDGET = 32,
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
    uint32_t aim;  /* the first that has not been passed */
    uint32_t creation_end;
    uint32_t counts[2]; /* roughly how many points there are: after creation, and in it */
    uint32_t due[2];    /* in a deep leg, the first point from each of these on is tried */
} *points;

static struct exploration *how;

void points_init(void) {
    how = share(sizeof *how);
    points = share(sizeof *points);
    pace_init();
    rare_sites_init();
    glance_init();
}

/* A long chain of crashes has many legs, so where each image is dear the later ones get only a few.
 */
static bool is_deep_leg(void) {
    return trace_crash_count() >= FOCUS_DEPTH && how->blind;
}

/* One point among the leg's ops, and in half of the legs another anywhere. */
static void choose_deep_points(void) {
    uint64_t chance = mix(how->salt, trace_crash_count());
    uint32_t first = 0;
    uint32_t last = 0;
    for (uint32_t index = image_position(); index < trace_length(); index++) {
        first = !first && events[index].kind == EVENT_BEGIN ? index : first;
        last = events[index].kind == EVENT_END ? index : last;
    }
    uint32_t anywhere = image_position() + mix(chance, 0) % (trace_length() - image_position() + 1);
    points->due[0] = mix(chance, 2) % 2 ? anywhere : UINT32_MAX;
    points->due[1] = last > first ? first + mix(chance, 1) % (last - first) : UINT32_MAX;
}

static bool take_due_point(void) {
    bool taken = false;
    for (size_t index = 0; index < COUNT(points->due); index++) {
        if (points->due[index] <= image_position()) {
            points->due[index] = UINT32_MAX;
            taken = true;
        }
    }
    return taken;
}

void points_begin(const struct exploration *given) {
    *how = *given;
    *points = (__typeof__(*points)){.changed = true, .last = image_position()};
    if (is_deep_leg()) {
        choose_deep_points();
    }
    if (how->glances) {
        glance_begin(how);
    }
    pace_begin(trace_crash_count() + 1 < how->crashes);
    for (uint32_t index = image_position(); index < trace_length(); index++) {
        bool creating = !trace_crash_count() && !points->creation_end;
        if (!creating && !how->blind) {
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
        reach |= op->failed ? 0 : op_allocates(op) * REACH_ALLOCATION | frees * REACH_FREE;
    }
    return reach;
}

static bool is_in_creation(void) {
    return points->creation_end && image_position() <= points->creation_end;
}

/* Every workload has the same creation, so one explores it in full. The others only take a few of
 * its images, from which their own steps can go on. */
static bool is_in_known_creation(void) {
    return how->known_creation && is_in_creation() && !how->blind;
}

/* Whether recovery may show less after an event than before. */
static bool narrows(const struct event *event) {
    return event->kind == EVENT_END || event->kind == EVENT_CHECKPOINTED ||
           event->kind == EVENT_CLOSED || event->kind == EVENT_OPENED || event->kind == EVENT_ADOPT;
}

static bool is_aiming(void) {
    return how->aims[0] && !trace_crash_count() && !how->fault.is_clean && !how->only_rare &&
           !how->glances;
}

/* Whether no point from the present one on lies in a stretch that is aimed at. */
static bool is_past_aims(void) {
    while (points->aim < MAX_AIMS && how->aims[points->aim] &&
           how->aims[points->aim] < history_stretch()) {
        points->aim++;
    }
    return is_aiming() && (points->aim == MAX_AIMS || !how->aims[points->aim]);
}

static bool is_aimed_at(void) {
    return !is_aiming() || (!is_past_aims() && how->aims[points->aim] == history_stretch());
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

static uint32_t quota_of_points(void) {
    if (is_in_creation()) {
        return BLIND_CREATION_POINTS * (target_kind()->starts_at_first_op ? PROGRAM_FACTOR : 1);
    }
    uint32_t quota = trace_crash_count() ? BLIND_LATER_POINTS : BLIND_POINTS;
    quota = target_kind()->starts_at_first_op ? PROGRAM_POINTS : quota;
    return quota * (how->thorough ? THOROUGH_FACTOR : 1);
}

/* Under kill, whether the focus is on one of the stores since the last point. */
static bool has_store_in_focus(void) {
    uint32_t store = image_is_under_kill() ? image_whole_heap()->first : 0;
    while (store && !rare_sites_take(store)) {
        store = store_next(store);
    }
    return store;
}

static bool thinned_out(void) {
    bool creating = is_in_creation();
    if (is_deep_leg()) {
        /* The end of a leg counts if it ends the chain, or is the only way on. */
        bool needed = image_position() == trace_length() && !sampling_picks()->count;
        return !take_due_point() && !needed;
    }
    if (image_position() == trace_length() || how->fault.is_clean) {
        return false;
    }
    if (how->only_rare) {
        return image_is_under_kill() || !rare_sites_take(image_position());
    }
    if (rare_sites_are_focused()) {
        return !rare_sites_take(image_position()) && !has_store_in_focus();
    }
    if (how->blind && !creating && rare_sites_take(image_position())) {
        return false;
    }
    bool is_aimed_op = is_aiming() && !creating && image_is_under_kill();
    uint32_t count = is_aimed_op                ? 1
                     : is_aiming() && !creating ? AIMED_SHARE * BLIND_POINTS
                                                : points->counts[creating];
    return mix(how->salt, image_position()) % greatest(count, 1) >= quota_of_points();
}

static bool start_sampling(uint64_t salt) {
    bool is_sampled = !thinned_out();
    uint32_t factor = target_kind()->starts_at_first_op ? PROGRAM_FACTOR : 1;
    factor *= how->focus[0] || how->thorough ? 3 : 1;
    if (is_deep_leg()) {
        if (is_sampled) {
            search_begin(DEEP_BUDGET, DEEP_SAMPLES, true, salt);
        }
        return is_sampled;
    }
    bool skips = is_in_creation() && how->known_creation && !is_sampled && !how->only_rare;
    if (image_is_under_kill() && image_unit_count() && !skips) {
        return search_begin_choosing(rare_sites_take,
                                     is_sampled * BLIND_KILL_SAMPLES * (1 + how->thorough), salt);
    }
    if (is_sampled) {
        search_begin(BLIND_BUDGET * factor, BLIND_SAMPLES * factor, how->blind, salt);
    }
    return is_sampled;
}

/* Under kill a point stands for a crash before each store since the last one, and after them all.
 */
static bool start_survey(uint64_t salt) {
    bool is_end = image_position() == trace_length() || how->fault.is_clean;
    bool parts_stores = image_is_under_kill() && !how->fault.is_clean;
    if (parts_stores && image_unit_count() && how->survey != SURVEY_IN_DEPTH) {
        bool is_new = survey_takes(mix(trace_site_hash(image_whole_heap()->last), true));
        uint32_t samples = how->survey == SURVEY_ONE_IMAGE ? 1 : SURVEYED_IMAGES;
        return search_begin_choosing(survey_takes_event, is_new || is_end ? samples : 0, salt);
    }
    if (!survey_takes_events(points->last, image_position()) && !is_end) {
        return false;
    }
    if (how->survey == SURVEY_ONE_IMAGE) {
        search_begin(1, 0, how->blind, salt);
    } else if (how->blind) {
        search_begin(1, image_unit_count() ? SURVEYED_IMAGES - 1 : 0, true, salt);
    } else {
        bool is_deep = how->survey == SURVEY_IN_DEPTH;
        search_begin(is_deep ? SURVEY_BUDGET : SURVEYED_IMAGES, SURVEYED_IMAGES - 1, false, salt);
    }
    return true;
}

static bool start_search(void) {
    uint64_t salt = mix(how->salt, image_position());
    if (how->fault.is_clean) {
        image_raise_all();
    }
    if (how->survey) {
        return start_survey(salt);
    }
    if (how->glances && !glance_takes_point()) {
        return false;
    }
    if (how->glances && !how->focus[0]) {
        search_begin(GLANCE_BUDGET, image_unit_count() ? GLANCE_SAMPLES : 0, how->blind, salt);
        return true;
    }
    if (is_in_known_creation() && !how->only_rare) {
        bool chosen = !how->focus[0] && !thinned_out();
        if (chosen) {
            search_begin(KNOWN_BUDGET, KNOWN_SAMPLES, false, salt);
        }
        return chosen;
    }
    if ((!how->blind && !how->only_rare) || how->enumerates) {
        bool failed = (how->sought & ~verdicts_sought() & ~LEAK_PROPERTIES) || how->after_failure;
        search_begin(failed ? FAILED_BUDGET : how->budget, failed ? FAILED_BUDGET : SAMPLES,
                     how->enumerates, salt);
        return true;
    }
    return start_sampling(salt);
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
    if (points->searching && !how->blind && !how->judges_all && !how->enumerates &&
        !how->only_rare && !how->glances) {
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
    if (!how->blind && !points->hurried && !is_in_known_creation()) {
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
            if (graph()->periods & ~how->left_out && is_aimed_at() && enter_point()) {
                return true;
            }
            leave_point();
        }
        if (image_position() == trace_length() || is_past_aims()) {
            return false;
        }
        const struct event *next = &events[image_position()];
        points->changed |= next->kind == EVENT_STORE || changes_files(next) || narrows(next);
        child_note_progress();
        history_advance(trace_length());
        points->passed |= next->kind == EVENT_BEGIN ? reach_of_ops_in_flight() : 0;
    }
}
