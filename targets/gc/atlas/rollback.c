#include "rollback.h"

#include <string.h>

#include "ring.h"

static uint64_t end_of_last_section(unsigned log, struct atlas_span live) {
    uint64_t end = live.end;
    while (end > live.start && atlas_entry_kind(atlas_entry_at(log, end - 1)) != ATLAS_END) {
        end--;
    }
    return end;
}

/* Drop what follows the span's last undo entry, and return that, or NULL. */
static const struct atlas_entry *last_undo(unsigned log, struct atlas_span *span) {
    for (; span->end > span->start; span->end--) {
        const struct atlas_entry *entry = atlas_entry_at(log, span->end - 1);
        if (atlas_entry_kind(entry) == ATLAS_UNDO) {
            return entry;
        }
    }
    return NULL;
}

/* Sections of several threads may have stored to one place, so the logs are merged by stamp. */
static const struct atlas_entry *take_newest_undo(struct atlas_span *doomed, unsigned logs) {
    const struct atlas_entry *newest = NULL;
    unsigned newest_log = 0;
    for (unsigned log = 0; log < logs; log++) {
        const struct atlas_entry *entry = last_undo(log, &doomed[log]);
        if (entry != NULL && (newest == NULL || entry->order > newest->order)) {
            newest = entry;
            newest_log = log;
        }
    }
    if (newest != NULL) {
        doomed[newest_log].end--;
    }
    return newest;
}

static void undo(struct atlas_span *doomed, unsigned logs) {
    const struct atlas_entry *entry = take_newest_undo(doomed, logs);
    if (entry == NULL) {
        return;
    }
    for (; entry != NULL; entry = take_newest_undo(doomed, logs)) {
        char *place = (char *)atlas_file + atlas_entry_place(entry);
        memcpy(place, entry->old_bytes, atlas_entry_size(entry));
        persist_flush(place, atlas_entry_size(entry));
    }
    persist_fence(); /* the old bytes before the logs are emptied */
}

/* One store empties all the logs. No entry, live or not, lies a whole ring past its head. */
static void raise_floor(const struct atlas_span *kept, unsigned logs) {
    struct atlas_base *base = &atlas_file->base;
    uint64_t highest_head = base->floor;
    for (unsigned log = 0; log < logs; log++) {
        highest_head = kept[log].start > highest_head ? kept[log].start : highest_head;
    }
    base->floor = highest_head + ATLAS_RING_ENTRIES;
    persist_order();
    base->logs_used = 0;
    /* The first use of a log writes this line back too. That is too late after a kill that left an
     * end entry in the cache: the collection frees what that section unlinked, and a power loss
     * would then roll the section back. The fence of MAK_set_root would do for this one, but only
     * because a collection happens to begin with it. */
    persist(&base->floor, sizeof base->floor); /* the floor before the heap changes again */
}

bool atlas_roll_back(void) {
    if (atlas_file->base.logs_used > ATLAS_LOGS) {
        return false;
    }
    unsigned logs = (unsigned)atlas_file->base.logs_used;
    struct atlas_span kept[ATLAS_LOGS];
    struct atlas_span doomed[ATLAS_LOGS];
    for (unsigned log = 0; log < logs; log++) {
        if (!atlas_ring_read(log, &doomed[log])) {
            return false;
        }
        kept[log].start = doomed[log].start;
        kept[log].end = end_of_last_section(log, doomed[log]);
    }
    atlas_ring_cut(kept, logs);
    for (unsigned log = 0; log < logs; log++) {
        doomed[log].start = kept[log].end;
    }
    undo(doomed, logs);
    raise_floor(kept, logs);
    return true;
}
