#include "record/site_uses.h"

#include "base/memory.h"
#include "model/trace.h"

enum {
    KINDS = EVENT_STRAY_FLUSH + 1
};

static struct {
    uint32_t count;
    uint32_t positions[MAX_SITES][KINDS]; /* in the list, from 1 */
    uint32_t sites[MAX_SITES * KINDS];
    struct site_use list[MAX_SITES * KINDS];
} *uses;

void site_uses_init(void) {
    uses = share(sizeof *uses);
}

void site_uses_clear(void) {
    for (uint32_t index = 0; index < uses->count; index++) {
        uses->positions[uses->sites[index]][uses->list[index].kind] = 0;
    }
    uses->count = 0;
}

void site_uses_add(uint32_t site, enum event_kind kind, bool wasted) {
    uint32_t *position = &uses->positions[site][kind];
    if (!site) {
        return;
    }
    if (!*position) {
        uses->sites[uses->count] = site;
        uses->list[uses->count] = (struct site_use){.site = *trace_site_at(site), .kind = kind};
        *position = ++uses->count;
    }
    uses->list[*position - 1].count++;
    uses->list[*position - 1].wasted += wasted;
}

uint32_t site_uses_count(void) {
    return uses->count;
}

void site_uses_write(FILE *stream) {
    fwrite(uses->list, sizeof *uses->list, uses->count, stream);
}
