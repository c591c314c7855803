/* Puts off writing back the metadata that recovery can rebuild, which has to be durable only after
 * a clean close. A small hash table remembers the cache lines that still need it.
 *
 * A table is guarded by the same lock as the metadata that it tracks.
 */
#ifndef MAK_DIRTY_H
#define MAK_DIRTY_H

#include <stdint.h>

/* A build may choose a smaller table, so that a few lines overflow it. */
#ifndef MAK_DIRTY_SLOTS
#define MAK_DIRTY_SLOTS 16
#endif

struct mak_dirty_lines {
    uintptr_t lines[MAK_DIRTY_SLOTS]; /* an address divided by the line size, or 0 */
};

/* Track the line of `address`. Returns the line that it displaces, or NULL. */
const void *mak_dirty_displace(struct mak_dirty_lines *dirty, const void *address);

/* Make a displaced line durable, unless it is NULL. This needs no lock. */
void mak_dirty_write_back(const void *line);

/* Stop tracking a line whose auxiliary metadata no longer matters. */
void mak_dirty_forget(struct mak_dirty_lines *dirty, const void *address);

/* Start writing back every tracked line. The caller fences. */
void mak_dirty_flush(const struct mak_dirty_lines *dirty);

#endif
