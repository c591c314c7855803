#include "explore/rare_sites.h"

#include "base/memory.h"
#include "explore/exploration.h"
#include "explore/situations.h"
#include "model/trace.h"
#include "record/landmarks.h"
#include <string.h>

enum {
    MOST_EVENTS_BACK = 64, /* from a flush or a fence, to the store that it is taken to be for */
    MOST_EVENTS_TO_WRITER = 1 << 15
};

static struct {
    uint64_t focus[FOCUS_DEPTH];
    uint8_t tried[TRIED_PATH_BYTES];
} *sites;

void rare_sites_init(void) {
    sites = share(sizeof *sites);
}

void rare_sites_begin_workload(const struct exploration *how) {
    memcpy(sites->focus, how->focus, sizeof sites->focus);
    memcpy(sites->tried, how->tried_paths, sizeof sites->tried);
}

bool rare_sites_are_focused(void) {
    return sites->focus[0] && trace_crash_count() < FOCUS_DEPTH;
}

static bool take(uint64_t situation) {
    uint32_t bit = situation % (TRIED_PATH_BYTES * 8);
    if (sites->tried[bit / 8] & BIT(bit % 8)) {
        return false;
    }
    sites->tried[bit / 8] |= BIT(bit % 8);
    landmarks_note_tried(bit);
    return true;
}

/* The call path that wrote what this store replaces. Until the store is made, recovery finds that
 * old value, and one of another kind may mislead it. */
static uint64_t last_writer(uint32_t store) {
    for (uint32_t back = 1; events[store].before && back < least(store, MOST_EVENTS_TO_WRITER);
         back++) {
        const struct event *old = &events[store - back];
        if (old->kind == EVENT_STORE && old->location == events[store].location) {
            return trace_site_hash(store - back);
        }
    }
    return 0;
}

bool rare_sites_take(uint32_t event) {
    if (rare_sites_are_focused()) {
        return trace_site_hash(event) == sites->focus[trace_crash_count()];
    }
    if (events[event].kind == EVENT_STORE) {
        return take(mix(situation_of_store(event), last_writer(event)));
    }
    uint32_t store = event;
    while (store && event - store < MOST_EVENTS_BACK &&
           (events[store].kind != EVENT_STORE || events[store].flags & FLAG_JOINED)) {
        store--;
    }
    bool follows_store = events[store].kind == EVENT_STORE && events[event].kind < EVENT_FILE;
    return take(mix(trace_site_hash(event), follows_store ? situation_of_store(store) : 0));
}
