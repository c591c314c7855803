/* The undo log, which makes an update atomic for the metadata that recovery cannot rebuild. An
 * entry counts only if it bears the log's current version, so one store empties the log. */
#ifndef MAK_LOG_H
#define MAK_LOG_H

#include <stdbool.h>

#include "layout.h"

struct mak_change {
    void *target;
    uint64_t value[MAK_LOGGED_WORDS];
};

/* Changes that have not been made yet. */
struct mak_update {
    size_t count;
    struct mak_change changes[MAK_LOG_ENTRIES];
};

/* `target` is a header's core or the extent, and is staged at most once. */
void mak_log_stage(struct mak_update *update, void *target, const void *value);

/* Make the changes, all or none, and write back their lines. Needs the heap lock. */
void mak_log_commit(const struct mak_update *update);

/* Undo an unfinished update and start a new log version. False if the log is damaged. */
bool mak_log_recover(void);

#endif
