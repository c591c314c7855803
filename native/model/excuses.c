#include "model/excuses.h"

#include "base/memory.h"
#include "model/trace.h"

static struct {
    uint32_t count;
    struct excuse list[MAX_EXCUSES];
} *excuses;

void excuses_init(void) {
    excuses = share(sizeof *excuses);
}

struct excuse *excuses_load(uint32_t count) {
    excuses->count = count;
    return excuses->list;
}

bool excuses_exist(void) {
    return excuses->count;
}

static bool applies(const struct excuse *excuse, uint32_t event) {
    return events[event].site && trace_site_starts_with(events[event].site, &excuse->site);
}

bool excuses_keep_change(uint32_t event) {
    for (uint32_t index = 0; index < excuses->count; index++) {
        if (!excuses->list[index].properties && applies(&excuses->list[index], event)) {
            return true;
        }
    }
    return false;
}

bool excuses_keep(uint32_t event) {
    return events[event].kind == EVENT_STORE &&
           !(events[event].flags & (FLAG_JOINED | FLAG_SAME_COPY)) && excuses_keep_change(event);
}

static bool is_targets_change(uint32_t event) {
    return (events[event].kind == EVENT_STORE || changes_files(&events[event])) &&
           events[event].site;
}

uint32_t excuses_near(uint32_t point) {
    uint32_t before = point - 1;
    uint32_t after = point;
    uint32_t properties = 0;
    while (before && !is_targets_change(before)) {
        before--;
    }
    while (after < trace_length() && !is_targets_change(after)) {
        after++;
    }
    for (const struct excuse *excuse = excuses->list; excuse < excuses->list + excuses->count;
         excuse++) {
        bool is_near =
            applies(excuse, before) || (after < trace_length() && applies(excuse, after));
        properties |= is_near ? excuse->properties : 0;
    }
    return properties;
}
