#include "patches.h"

#include "needed.h"

static struct ls_patches *make_set(size_t room) {
    struct ls_patches *set = ls_needed(malloc(sizeof *set + room * sizeof *set->items));
    set->count = 0;
    set->bytes = 0;
    return set;
}

static void append(struct ls_patches *set, struct ls_patch patch) {
    set->items[set->count++] = patch;
    set->bytes += LS_ENTRY_HEADER_BYTES + patch.end - patch.start;
}

static void discard(struct ls_heap *heap, struct ls_patch patch) {
    ls_discard(heap, patch.position, patch.end - patch.start);
}

/* Append what `patch` has between `start` and `end`. Returns what that would take as an entry. */
static uint64_t append_part(struct ls_patches *set, struct ls_patch patch, uint32_t start,
                            uint32_t end) {
    start = start > patch.start ? start : patch.start;
    end = end < patch.end ? end : patch.end;
    if (start >= end) {
        return 0;
    }
    append(set, (struct ls_patch){patch.position + start - patch.start, patch.version, start, end});
    return LS_ENTRY_HEADER_BYTES + end - start;
}

static void count_lost(struct ls_heap *heap, struct ls_patch patch, uint64_t kept_bytes) {
    uint64_t lost = LS_ENTRY_HEADER_BYTES + patch.end - patch.start - kept_bytes;
    if (lost != 0) {
        ls_count_dead(heap, patch.position, lost);
    }
}

/* Each newer patch can cut the added one in two, and the added one can cut one older patch. */
static size_t room_for(const struct ls_patches *old, uint64_t version) {
    size_t room = 2;
    for (size_t index = 0, count = old ? old->count : 0; index < count; index++) {
        room += old->items[index].version > version ? 2 : 1;
    }
    return room;
}

struct ls_patches *ls_patches_with(struct ls_heap *heap, const struct ls_patches *old,
                                   struct ls_patch added) {
    struct ls_patches *set = make_set(room_for(old, added.version));
    uint64_t added_bytes = 0;
    uint32_t done = 0; /* the added patch is dealt with up to here */
    for (size_t index = 0, count = old ? old->count : 0; index < count; index++) {
        struct ls_patch patch = old->items[index];
        if (patch.version > added.version || patch.end <= added.start || patch.start >= added.end) {
            added_bytes += append_part(set, added, done, patch.start);
            append(set, patch);
            done = patch.end;
            continue;
        }
        uint64_t kept_bytes = append_part(set, patch, 0, added.start);
        if (patch.end > added.end) {
            added_bytes += append_part(set, added, done, added.end);
            kept_bytes += append_part(set, patch, added.end, patch.end);
            done = patch.end;
        }
        count_lost(heap, patch, kept_bytes);
    }
    count_lost(heap, added, added_bytes + append_part(set, added, done, added.end));
    return set;
}

struct ls_patches *ls_patches_after(struct ls_heap *heap, const struct ls_patches *old,
                                    uint64_t version) {
    struct ls_patches *set = NULL;
    for (size_t index = 0, count = old ? old->count : 0; index < count; index++) {
        if (old->items[index].version > version) {
            set = set != NULL ? set : make_set(count - index);
            append(set, old->items[index]);
        } else {
            discard(heap, old->items[index]);
        }
    }
    return set;
}
