#include "explore/crash_points.h"

#include "base/memory.h"
#include "base/reply.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "explore/exploration.h"
#include "explore/sampling.h"
#include "explore/verdicts.h"
#include "model/image.h"
#include "model/search.h"
#include "model/trace.h"
#include "sandbox/process.h"

/* Where reads are unseen, no image stands for another, so few can be tried. */
enum {
    SAMPLES = 200,
    FAILED_BUDGET = 32, /* a broken target can tell any number of images apart */
    BLIND_BUDGET = 3,
    BLIND_SAMPLES = 4,
    BLIND_POINTS = 40,
    BLIND_CREATION_POINTS = 4,
    DEEP_BUDGET = 1,
    DEEP_SAMPLES = 2,
    THOROUGH_FACTOR = 25,
    PROGRAM_FACTOR = 3, /* it has just the one workload */
    IMAGES_PER_CLOCK_READING = 32
};

static struct {
    bool searching;
    bool changed;
    uint32_t visited;
    uint32_t creation_end;
    uint32_t counts[2]; /* roughly how many points there are: after creation, and in it */
    uint32_t due[2];    /* in a deep leg, the first point from each of these on is tried */
} *points;

static struct exploration *how;

void points_init(void) {
    how = share(sizeof *how);
    points = share(sizeof *points);
}

static bool is_boundary(const struct event *event) {
    return event->kind >= EVENT_FILE && !(event->flags & FLAG_JOINED);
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
    *points = (__typeof__(*points)){.changed = true};
    if (is_deep_leg()) {
        choose_deep_points();
    }
    for (uint32_t index = image_position(); how->blind && index < trace_length(); index++) {
        bool creating = !trace_crash_count() && !points->creation_end;
        bool raises = events[index].kind >= EVENT_CLFLUSH && image_fault() != FAULT_KILL;
        points->counts[creating] += raises || is_boundary(&events[index]);
        points->creation_end += creating && events[index].kind == EVENT_OPENED ? index : 0;
    }
}

/* Whether recovery may show less after an event than before. */
static bool narrows(const struct event *event) {
    return event->kind == EVENT_END || event->kind == EVENT_CHECKPOINTED ||
           event->kind == EVENT_CLOSED || event->kind == EVENT_OPENED || event->kind == EVENT_ADOPT;
}

static bool at_crash_point(void) {
    const struct event *next = &events[image_position()];
    bool at_end = image_position() == trace_length();
    if (target_kind()->starts_at_first_op && (graph()->op_count == 1 || how->fault == FAULT_KILL)) {
        return false; /* under kill a program's stores are not followed, so only real kills count */
    }
    if (how->fault == FAULT_RESTART) {
        return points->changed && graph()->closed && (at_end || next->kind == EVENT_OPEN);
    }
    if (at_end || !points->changed) {
        return points->changed;
    }
    /* Under kill the images before an op ends are not among those after it. */
    return is_boundary(next) ? image_fault() == FAULT_KILL || !narrows(next)
                             : image_next_raises_floor();
}

static bool thinned_out(void) {
    bool creating = image_position() <= points->creation_end;
    uint32_t quota = creating ? BLIND_CREATION_POINTS : BLIND_POINTS;
    bool shrinking = how->focus[0];
    if (is_deep_leg()) {
        /* The end of a leg counts if it ends the chain, or is the only way on. */
        bool needed = image_position() == trace_length() && !sampling_picks()->count;
        return !take_due_point() && !needed;
    }
    if (image_position() == trace_length() || how->fault == FAULT_RESTART) {
        return false;
    }
    if (shrinking && trace_crash_count() < FOCUS_DEPTH && image_fault() != FAULT_KILL) {
        return trace_site_hash(image_position()) != how->focus[trace_crash_count()];
    }
    quota *= target_kind()->starts_at_first_op ? PROGRAM_FACTOR : 1;
    quota *= !creating && (shrinking || how->thorough) ? THOROUGH_FACTOR : 1;
    return mix(how->salt, image_position()) % greatest(points->counts[creating], 1) >= quota;
}

static bool start_search(void) {
    uint64_t salt = mix(how->salt, image_position());
    if (how->fault == FAULT_RESTART) {
        image_raise_all();
    }
    if (!how->blind || how->enumerates) {
        bool failed = (how->sought & ~verdicts_sought() & ~LEAK_PROPERTIES) || how->after_failure;
        search_begin(failed ? FAILED_BUDGET : how->budget, failed ? FAILED_BUDGET : SAMPLES,
                     how->enumerates, salt);
        return true;
    }
    if (thinned_out()) {
        return false;
    }
    if (is_deep_leg()) {
        search_begin(DEEP_BUDGET, DEEP_SAMPLES, true, salt);
        return true;
    }
    uint32_t factor = image_fault() == FAULT_KILL ? 2 : 1; /* its points are further apart */
    factor *= target_kind()->starts_at_first_op ? PROGRAM_FACTOR : 1;
    factor *= how->focus[0] || how->thorough ? 3 : 1;
    search_begin(BLIND_BUDGET * factor, BLIND_SAMPLES * factor, true, salt);
    return true;
}

static void leave_point(void) {
    points->searching = false;
    points->changed = false;
    if (image_fault() == FAULT_KILL) {
        image_raise_all();
    }
}

bool points_next_image(void) {
    bool slow = how->forks || how->blind;
    if ((slow || ++points->visited % IMAGES_PER_CLOCK_READING == 0) && verdicts_are_final()) {
        return false;
    }
    if (points->searching) {
        if (search_next()) {
            return true;
        }
        if (search_sampled() && !how->blind) {
            reply_add_caveat(CAVEAT_BUDGET);
        }
        leave_point();
    }
    for (;;) {
        if (at_crash_point()) {
            points->searching = start_search();
            if (points->searching) {
                return true;
            }
            leave_point();
        }
        if (image_position() == trace_length()) {
            return false;
        }
        const struct event *next = &events[image_position()];
        points->changed |= next->kind == EVENT_STORE || next->kind == EVENT_FILE || narrows(next);
        child_note_progress();
        history_advance(trace_length());
    }
}
