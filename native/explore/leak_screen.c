#include "explore/leak_screen.h"

#include "base/memory.h"
#include "base/setup.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "explore/exploration.h"
#include "explore/sampling.h"
#include "model/image.h"
#include "model/trace.h"
#include "oracle/fill.h"
#include "oracle/further_use.h"
#include "record/recovery_watch.h"
#include "sandbox/process.h"
#include <string.h>

enum {
    ONE_SHAPE_IN = 6,
    SHAPE_SLOTS = 512,
    FINEST_SHARE = 512, /* of the heap */
    MOST_ALLOCATIONS = 4096,
    MOST_IMAGES = 48
};

static const uint64_t NOT_MEASURED = UINT64_MAX;

static struct {
    bool measuring;
    bool quiet_seen;
    uint32_t stretch_start;
    uint32_t images;
    uint64_t before;
    uint64_t lowest;
    bool shape_seen[SHAPE_SLOTS];
    struct pick candidate;
} *screen;

static struct suspects *suspects;

static struct exploration *how;

void leak_screen_init(void) {
    how = share(sizeof *how);
    screen = share(sizeof *screen);
    suspects = share(sizeof *suspects);
}

/* The set of code paths that the stretch from the present position runs. */
static uint64_t stretch_shape(void) {
    uint64_t paths[4] = {0};
    uint32_t flight = 0;
    for (uint32_t index = image_position(); index < trace_length(); index++) {
        const struct event *event = &events[index];
        if (index > image_position() && event->kind == EVENT_STORE &&
            event[-1].kind == EVENT_STORE && event->site == event[-1].site) {
            continue;
        }
        uint64_t path = trace_site_hash(index);
        paths[path / 64 % COUNT(paths)] |= (uint64_t)1 << path % 64;
        flight += (events[index].kind == EVENT_BEGIN) - (events[index].kind == EVENT_END);
        if (!flight && (events[index].kind == EVENT_END || events[index].kind == EVENT_OPENED)) {
            break;
        }
    }
    return mix(mix(mix(paths[0], paths[1]), paths[2]), paths[3]);
}

static bool is_wanted(void) {
    return (how->sought & LEAK_PROPERTIES) && target_kind()->has_capacity &&
           setup()->when_full == FULL_RETURNS_NULL && !how->focus[0] && !how->scouts &&
           !how->fault.is_clean;
}

static bool is_chosen(uint64_t shape) {
    bool chosen = how->thorough || mix(shape, how->salt) % ONE_SHAPE_IN == 0;
    return is_wanted() && chosen && !screen->shape_seen[shape % SHAPE_SLOTS];
}

static void start_stretch(void) {
    uint64_t shape = is_wanted() ? stretch_shape() : 0;
    screen->measuring = is_chosen(shape);
    screen->shape_seen[shape % SHAPE_SLOTS] = true;
    screen->stretch_start = image_position();
    screen->images = 0;
    screen->before = NOT_MEASURED;
    screen->lowest = NOT_MEASURED;
}

const struct suspects *leak_screen_suspects(void) {
    return suspects;
}

void leak_screen_begin(const struct exploration *given) {
    *how = *given;
    suspects->count = 0;
    memset(screen->shape_seen, 0, sizeof screen->shape_seen);
    screen->quiet_seen = false;
    start_stretch();
}

/* Large blocks are enough: a small one that is lost splits or pins a large one. */
static uint64_t coarse_capacity(void) {
    uint64_t finest = least(setup()->heap_size / FINEST_SHARE, setup()->max_size / 2);
    uint64_t size = least(setup()->heap_size, setup()->max_size);
    uint64_t total = 0;
    enter_phase(PHASE_CAPACITY);
    watch_ignore_reads();
    fill_free_everything(further_use_free_own());
    for (uint32_t count = 0; size >= finest && count < MOST_ALLOCATIONS; count++) {
        if (target_alloc_step(size, 0)) {
            total += size;
        } else {
            size /= 2;
        }
    }
    return total;
}

static void end_stretch(uint64_t after) {
    uint64_t expected = least(screen->before, after);
    if (expected == NOT_MEASURED || screen->lowest >= expected) {
        return;
    }
    screen->candidate.rank = expected - screen->lowest;
    struct pick *place = &suspects->list[suspects->count];
    if (suspects->count < MAX_SUSPECTS) {
        suspects->count++;
    } else {
        place = suspects->list;
        for (struct pick *other = place; other < suspects->list + MAX_SUSPECTS; other++) {
            place = other->rank < place->rank ? other : place;
        }
    }
    memcpy(place, &screen->candidate, pick_bytes(&screen->candidate));
}

static bool is_quiet(void) {
    const struct event *next = &events[image_position()];
    return !graph()->flight_count && image_position() < trace_length() &&
           (next->kind == EVENT_BEGIN || next->kind == EVENT_CLOSE);
}

bool leak_screen_wants_recovery(void) {
    if (is_quiet()) {
        return screen->measuring || (is_wanted() && is_chosen(stretch_shape()));
    }
    return screen->measuring && screen->images < MOST_IMAGES;
}

void leak_screen_recovery(void) {
    if (is_quiet() && (image_position() != screen->stretch_start || !screen->quiet_seen)) {
        uint64_t here = screen->measuring ? coarse_capacity() : NOT_MEASURED;
        end_stretch(here);
        start_stretch();
        screen->quiet_seen = true;
        screen->before = screen->measuring && here == NOT_MEASURED ? coarse_capacity() : here;
    } else if (screen->measuring && screen->images++ < MOST_IMAGES &&
               image_most_lost() <= MAX_PICK_LOST) {
        uint64_t here = coarse_capacity();
        if (here < screen->lowest) {
            screen->lowest = here;
            screen->candidate.crash = history_present_crash(screen->candidate.lost);
        }
    }
}

void leak_screen_end(void) {
    end_stretch(NOT_MEASURED);
}
