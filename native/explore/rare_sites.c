#include "explore/rare_sites.h"

#include "base/memory.h"
#include "explore/exploration.h"
#include "model/trace.h"
#include "record/landmarks.h"
#include <string.h>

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

bool rare_sites_take(uint32_t event) {
    uint64_t site = trace_site_hash(event);
    if (rare_sites_are_focused()) {
        return site == sites->focus[trace_crash_count()];
    }
    bool replaces = events[event].kind == EVENT_STORE && events[event].before;
    uint32_t bit = mix(site, replaces) % (TRIED_PATH_BYTES * 8);
    if (sites->tried[bit / 8] & BIT(bit % 8)) {
        return false;
    }
    sites->tried[bit / 8] |= BIT(bit % 8);
    landmarks_note_tried(bit);
    return true;
}
