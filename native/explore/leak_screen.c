#include "explore/leak_screen.h"

#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "model/image.h"
#include "model/trace.h"
#include "oracle/capacity.h"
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
    bool auditing;
    bool quiet_seen;
    uint32_t episode_start;
    uint32_t images;
    uint64_t before;
    uint64_t lowest;
    bool shape_seen[SHAPE_SLOTS];
    struct pick candidate;
} *audit;

struct suspects *suspects;

void audit_init(void) {
    audit = share(sizeof *audit);
    suspects = share(sizeof *suspects);
}

/* The set of code paths that the episode from the present position runs. */
static uint64_t episode_shape(void) {
    uint64_t paths[4] = {0};
    uint32_t flight = 0;
    for (uint32_t index = image->position; index < trace->count; index++) {
        const struct event *event = &events[index];
        if (index > image->position && event->kind == EVENT_STORE &&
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

static void start_episode(void) {
    bool wanted = (request.sought & LEAK_PROPERTIES) && capacity_can_judge() && !request.focus[0] &&
                  request.fault != FAULT_RESTART;
    uint64_t shape = wanted ? episode_shape() : 0;
    bool chosen = has_option(OPTION_THOROUGH) || mix(shape, request.salt) % ONE_SHAPE_IN == 0;
    audit->auditing = wanted && chosen && !audit->shape_seen[shape % SHAPE_SLOTS];
    audit->shape_seen[shape % SHAPE_SLOTS] = true;
    audit->episode_start = image->position;
    audit->images = 0;
    audit->before = NOT_MEASURED;
    audit->lowest = NOT_MEASURED;
}

void audit_begin(void) {
    suspects->count = 0;
    memset(audit->shape_seen, 0, sizeof audit->shape_seen);
    audit->quiet_seen = false;
    start_episode();
}

/* Large blocks are enough: a small one that is lost splits or pins a large one. */
static uint64_t coarse_capacity(void) {
    uint64_t finest = least(setup.heap_size / FINEST_SHARE, setup.max_size / 2);
    uint64_t size = least(setup.heap_size, setup.max_size);
    uint64_t total = 0;
    enter_phase(PHASE_CAPACITY);
    watch_ignore_reads();
    capacity_free_everything(probe_free_own());
    for (uint32_t count = 0; size >= finest && count < MOST_ALLOCATIONS; count++) {
        if (target_alloc_step(size, 0)) {
            total += size;
        } else {
            size /= 2;
        }
    }
    return total;
}

static void end_episode(uint64_t after) {
    uint64_t expected = least(audit->before, after);
    if (expected == NOT_MEASURED || audit->lowest >= expected) {
        return;
    }
    audit->candidate.rank = expected - audit->lowest;
    struct pick *place = &suspects->list[suspects->count];
    if (suspects->count < MAX_SUSPECTS) {
        suspects->count++;
    } else {
        place = suspects->list;
        for (struct pick *other = place; other < suspects->list + MAX_SUSPECTS; other++) {
            place = other->rank < place->rank ? other : place;
        }
    }
    memcpy(place, &audit->candidate, pick_bytes(&audit->candidate));
}

static bool is_quiet(void) {
    const struct event *next = &events[image->position];
    return !model->flight_count && image->position < trace->count &&
           (next->kind == EVENT_BEGIN || next->kind == EVENT_CLOSE);
}

void audit_recovery(void) {
    if (is_quiet() && (image->position != audit->episode_start || !audit->quiet_seen)) {
        uint64_t here = audit->auditing ? coarse_capacity() : NOT_MEASURED;
        end_episode(here);
        start_episode();
        audit->quiet_seen = true;
        audit->before = audit->auditing && here == NOT_MEASURED ? coarse_capacity() : here;
    } else if (audit->auditing && audit->images++ < MOST_IMAGES &&
               image->unit_count <= MAX_PICK_LOST) {
        uint64_t here = coarse_capacity();
        if (here < audit->lowest) {
            audit->lowest = here;
            audit->candidate.crash = history_present_crash(audit->candidate.lost);
        }
    }
}

void audit_end(void) {
    end_episode(NOT_MEASURED);
}
