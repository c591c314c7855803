#include "dirty.h"

#include "persist.h"

static uintptr_t line_of(const void *address) {
    return (uintptr_t)address / PERSIST_LINE_BYTES;
}

static const void *address_of(uintptr_t line) {
    return (const void *)(line * PERSIST_LINE_BYTES);
}

const void *mak_dirty_displace(struct mak_dirty_lines *dirty, const void *address) {
    uintptr_t line = line_of(address);
    uintptr_t *slot = &dirty->lines[line % MAK_DIRTY_SLOTS];
    uintptr_t displaced = *slot;
    *slot = line;
    return displaced != line && displaced != 0 ? address_of(displaced) : NULL;
}

/* The flush matters only if nothing changes the line again before a close, and power fails after
 * that. The fence matters only if this thread also never fences again, and another one closes. */
void mak_dirty_write_back(const void *line) {
    if (line != NULL) {
        persist_flush_line(line);
        persist_fence(); /* the line before a close */
    }
}

void mak_dirty_forget(struct mak_dirty_lines *dirty, const void *address) {
    uintptr_t line = line_of(address);
    uintptr_t *slot = &dirty->lines[line % MAK_DIRTY_SLOTS];
    if (*slot == line) {
        *slot = 0;
    }
}

void mak_dirty_flush(const struct mak_dirty_lines *dirty) {
    for (size_t slot = 0; slot < MAK_DIRTY_SLOTS; slot++) {
        if (dirty->lines[slot] != 0) {
            persist_flush_line(address_of(dirty->lines[slot]));
        }
    }
}
