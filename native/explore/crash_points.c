#include "explore/crash_points.h"

#include "drive/history.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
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

void points_init(void) {
    points = share(sizeof *points);
}

static bool is_boundary(const struct event *event) {
    return event->kind >= EVENT_FILE && !(event->flags & FLAG_JOINED);
}

/* The legs of a soak are many, so where each image is dear they get only a few. */
static bool is_deep_leg(void) {
    return trace->crash_count >= FOCUS_DEPTH && has_option(OPTION_COMPARE);
}

/* One point among the leg's ops, and in half of the legs another anywhere. */
static void choose_deep_points(void) {
    uint64_t chance = mix(request.salt, trace->crash_count);
    uint32_t first = 0;
    uint32_t last = 0;
    for (uint32_t index = image->position; index < trace->count; index++) {
        first = !first && events[index].kind == EVENT_BEGIN ? index : first;
        last = events[index].kind == EVENT_END ? index : last;
    }
    uint32_t anywhere = image->position + mix(chance, 0) % (trace->count - image->position + 1);
    points->due[0] = mix(chance, 2) % 2 ? anywhere : UINT32_MAX;
    points->due[1] = last > first ? first + mix(chance, 1) % (last - first) : UINT32_MAX;
}

static bool take_due_point(void) {
    bool taken = false;
    for (size_t index = 0; index < COUNT(points->due); index++) {
        if (points->due[index] <= image->position) {
            points->due[index] = UINT32_MAX;
            taken = true;
        }
    }
    return taken;
}

void points_begin(void) {
    *points = (__typeof__(*points)){.changed = true};
    if (is_deep_leg()) {
        choose_deep_points();
    }
    for (uint32_t index = image->position; has_option(OPTION_COMPARE) && index < trace->count;
         index++) {
        bool creating = !trace->crash_count && !points->creation_end;
        bool raises = events[index].kind >= EVENT_CLFLUSH && image->fault != FAULT_KILL;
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
    const struct event *next = &events[image->position];
    bool at_end = image->position == trace->count;
    if (kind->starts_at_first_op && (model->op_count == 1 || request.fault == FAULT_KILL)) {
        return false; /* under kill a program's stores are not followed, so only real kills count */
    }
    if (request.fault == FAULT_RESTART) {
        return points->changed && model->closed && (at_end || next->kind == EVENT_OPEN);
    }
    if (at_end || !points->changed) {
        return points->changed;
    }
    /* Under kill the images before an op ends are not among those after it. */
    return is_boundary(next) ? image->fault == FAULT_KILL || !narrows(next)
                             : image_next_raises_floor();
}

static bool thinned_out(void) {
    bool creating = image->position <= points->creation_end;
    uint32_t quota = creating ? BLIND_CREATION_POINTS : BLIND_POINTS;
    bool shrinking = request.focus[0];
    if (is_deep_leg()) {
        /* The end of a leg counts if it ends the soak, or is the only way on. */
        bool needed = image->position == trace->count && !picks->count;
        return !take_due_point() && !needed;
    }
    if (image->position == trace->count || request.fault == FAULT_RESTART) {
        return false;
    }
    if (shrinking && trace->crash_count < FOCUS_DEPTH && image->fault != FAULT_KILL) {
        return trace_site_hash(image->position) != request.focus[trace->crash_count];
    }
    quota *= kind->starts_at_first_op ? PROGRAM_FACTOR : 1;
    quota *= !creating && (shrinking || has_option(OPTION_THOROUGH)) ? THOROUGH_FACTOR : 1;
    return mix(request.salt, image->position) % greatest(points->counts[creating], 1) >= quota;
}

static bool start_search(void) {
    uint64_t salt = mix(request.salt, image->position);
    if (request.fault == FAULT_RESTART) {
        image_raise_all();
    }
    if (!has_option(OPTION_COMPARE) || has_option(OPTION_ENUMERATE)) {
        bool failed =
            (request.sought & ~verdicts->sought & ~LEAK_PROPERTIES) || has_option(OPTION_FAILED);
        search_begin(failed ? FAILED_BUDGET : request.budget, failed ? FAILED_BUDGET : SAMPLES,
                     has_option(OPTION_ENUMERATE), salt);
        return true;
    }
    if (thinned_out()) {
        return false;
    }
    if (is_deep_leg()) {
        search_begin(DEEP_BUDGET, DEEP_SAMPLES, true, salt);
        return true;
    }
    uint32_t factor = image->fault == FAULT_KILL ? 2 : 1; /* its points are further apart */
    factor *= kind->starts_at_first_op ? PROGRAM_FACTOR : 1;
    factor *= request.focus[0] || has_option(OPTION_THOROUGH) ? 3 : 1;
    search_begin(BLIND_BUDGET * factor, BLIND_SAMPLES * factor, true, salt);
    return true;
}

static void leave_point(void) {
    points->searching = false;
    points->changed = false;
    if (image->fault == FAULT_KILL) {
        image_raise_all();
    }
}

bool points_next_image(void) {
    bool slow = has_option(OPTION_FORK) || has_option(OPTION_COMPARE);
    if ((slow || ++points->visited % IMAGES_PER_CLOCK_READING == 0) && verdicts_are_final()) {
        return false;
    }
    if (points->searching) {
        if (search_next()) {
            return true;
        }
        reply->caveats |= search_sampled() && !has_option(OPTION_COMPARE) ? CAVEAT_BUDGET : 0;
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
        if (image->position == trace->count) {
            return false;
        }
        const struct event *next = &events[image->position];
        points->changed |= next->kind == EVENT_STORE || next->kind == EVENT_FILE || narrows(next);
        status->progress++;
        history_advance(trace->count);
    }
}
