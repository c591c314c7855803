/* A chunk's counts are changed before the node that led to it is unlinked. So once the cleaner
 * finds no node that leads to a chunk, no other thread will touch that chunk's state again. */
#include "map.h"

#include <string.h>

#include "index.h"
#include "patches.h"

static struct ls_place place_of(const struct ls_entry *entry) {
    return (struct ls_place){.position = entry->position,
                             .rest = entry->rest,
                             .length = (uint16_t)entry->length,
                             .head_length = entry->rest ? entry->head_length : entry->length};
}

static void note_death(struct ls_heap *heap, uint64_t position, uint64_t length, uint64_t version) {
    _Atomic uint64_t *first = &ls_chunk_at(heap, position)->first_death;
    uint64_t seen = atomic_load(first);
    while ((seen == 0 || version < seen) && !atomic_compare_exchange_weak(first, &seen, version)) {
    }
    ls_discard(heap, position, length);
}

/* Tell the two chunks of a split piece about each other. */
static void link_chunks(struct ls_heap *heap, struct ls_place place) {
    if (place.rest != 0) {
        ls_chunk_at(heap, place.position)->successor = (uint32_t)ls_chunk_number(place.rest);
        ls_chunk_at(heap, place.position)->bytes_after = place.length - place.head_length;
        ls_chunk_at(heap, place.rest)->bytes_before = place.head_length;
    }
}

static void vacate(struct ls_heap *heap, struct ls_place place, uint64_t version) {
    note_death(heap, place.position, place.head_length, version);
    if (place.rest != 0) {
        note_death(heap, place.rest, place.length - place.head_length, version);
        ls_chunk_at(heap, place.position)->bytes_after = 0;
        ls_chunk_at(heap, place.rest)->bytes_before = 0;
    }
}

/* Add patches to the count of their piece's chunk, or with a `sign` of -1 take them off. */
static void count_patches(struct ls_heap *heap, uint64_t position, const struct ls_patches *patches,
                          int sign) {
    if (patches != NULL) {
        atomic_fetch_add_explicit(&ls_chunk_at(heap, position)->patch_bytes, sign * patches->bytes,
                                  memory_order_relaxed);
    }
}

/* End a piece's stay where it is. Returns the patches that are newer than `kept_after`. */
static struct ls_patches *end_piece(struct ls_heap *heap, const struct ls_node *piece,
                                    uint64_t version, uint64_t kept_after) {
    vacate(heap, piece->place, version);
    count_patches(heap, piece->place.position, piece->patches, -1);
    return ls_patches_after(heap, piece->patches, kept_after);
}

static void put_piece(struct ls_heap *heap, struct ls_node *old, const struct ls_entry *entry,
                      uint64_t version) {
    struct ls_place place = place_of(entry);
    struct ls_patches *newer = old != NULL ? end_piece(heap, old, version, version) : NULL;
    link_chunks(heap, place);
    count_patches(heap, place.position, newer, 1);
    if (old != NULL && old->patches == NULL && old->place.rest == 0 && place.rest == 0 &&
        old->place.length == place.length) {
        __atomic_store_n(&old->place.position, place.position, __ATOMIC_RELEASE);
    } else {
        ls_index_put(heap, old, entry->home, place, newer);
    }
}

static void put_patch(struct ls_heap *heap, struct ls_node *piece, const struct ls_entry *entry,
                      uint64_t version) {
    if (piece == NULL || entry->home + entry->length > piece->home + piece->place.length) {
        ls_discard(heap, entry->position, entry->length); /* its piece was freed or copied since */
        return;
    }
    uint32_t start = (uint32_t)(entry->home - piece->home);
    struct ls_patch patch = {entry->position, version, start, start + (uint32_t)entry->length};
    struct ls_patches *patches = ls_patches_with(heap, piece->patches, patch);
    count_patches(heap, piece->place.position, piece->patches, -1);
    count_patches(heap, piece->place.position, patches, 1);
    ls_index_put(heap, piece, piece->home, piece->place, patches);
}

uint64_t ls_map_apply_unlocked(struct ls_heap *heap, enum ls_kind kind,
                               const struct ls_entry *entry, uint64_t version) {
    struct ls_node *piece = ls_index_find(heap, ls_piece_home(entry->home));
    if (kind == LS_ALLOCATIONS) {
        put_piece(heap, piece, entry, version);
    } else if (kind == LS_UPDATES) {
        put_patch(heap, piece, entry, version);
    } else if (piece != NULL) {
        uint64_t length = piece->place.length;
        end_piece(heap, piece, version, UINT64_MAX);
        ls_index_remove(heap, piece);
        return length;
    }
    return 0;
}

uint64_t ls_map_apply(struct ls_heap *heap, enum ls_kind kind, const struct ls_entry *entry,
                      uint64_t version) {
    struct ls_shard *shard = ls_shard_of(heap, entry->home);
    pthread_mutex_lock(&shard->lock);
    uint64_t removed = ls_map_apply_unlocked(heap, kind, entry, version);
    pthread_mutex_unlock(&shard->lock);
    return removed;
}

/* A head is in the last block of its chunk. */
static bool is_head_of(struct ls_heap *heap, const struct ls_node *piece,
                       const struct ls_entry *rest, uint64_t version) {
    const struct ls_chunk *chunk = ls_chunk_at(heap, piece->place.position);
    return chunk->last_version == version &&
           piece->place.position > ls_position_of(heap, chunk) + chunk->last_block &&
           piece->place.rest == 0 && piece->home + piece->place.length == rest->home;
}

void ls_map_attach_rest(struct ls_heap *heap, const struct ls_entry *rest, uint64_t version) {
    struct ls_node *piece = ls_index_find(heap, ls_piece_home(rest->home));
    if (piece == NULL || !is_head_of(heap, piece, rest, version)) {
        ls_discard(heap, rest->position, rest->length); /* the head died, and its chunk is gone */
        return;
    }
    piece->place.rest = rest->position;
    piece->place.length += (uint16_t)rest->length;
    link_chunks(heap, piece->place);
}

/* Whether the piece itself, or one of its patches, has data in the chunk. */
static bool leads_to(struct ls_heap *heap, const struct ls_node *piece,
                     const struct ls_chunk *chunk) {
    const struct ls_place *place = &piece->place;
    const struct ls_patches *patches = piece->patches;
    for (size_t index = 0, count = patches ? patches->count : 0; index < count; index++) {
        if (ls_chunk_at(heap, patches->items[index].position) == chunk) {
            return true;
        }
    }
    return ls_chunk_at(heap, place->position) == chunk ||
           (place->rest != 0 && ls_chunk_at(heap, place->rest) == chunk);
}

/* Nothing is appended to a victim. So a piece that still leads there is the one that was copied,
 * and not a later one at the same home. */
void ls_map_move(struct ls_heap *heap, const struct ls_chunk *victim, const struct ls_entry *copy,
                 uint64_t version) {
    struct ls_shard *shard = ls_shard_of(heap, copy->home);
    pthread_mutex_lock(&shard->lock);
    struct ls_node *piece = ls_index_find(heap, ls_piece_home(copy->home));
    bool is_same = piece != NULL && leads_to(heap, piece, victim);
    if (victim->kind == LS_UPDATES) {
        put_patch(heap, is_same ? piece : NULL, copy, version);
    } else if (is_same) {
        put_piece(heap, piece, copy, version);
    } else {
        vacate(heap, place_of(copy), version);
    }
    pthread_mutex_unlock(&shard->lock);
}

/* `from` has the bytes of a piece from `first` to `past`, and `to` wants those from `start` to
 * `end`. */
static void copy_overlap(const char *from, uint64_t first, uint64_t past, char *to, uint64_t start,
                         uint64_t end) {
    uint64_t low = first > start ? first : start;
    uint64_t high = past < end ? past : end;
    if (low < high) {
        memcpy(to + (low - start), from + (low - first), high - low);
    }
}

void ls_map_read_node(const struct ls_heap *heap, const struct ls_node *node, uint64_t home,
                      char *to, uint64_t length) {
    const char *base = heap->base;
    const struct ls_place *place = &node->place;
    const struct ls_patches *patches = node->patches;
    uint64_t start = home - node->home;
    uint64_t end = start + length;
    copy_overlap(base + ls_node_position(node), 0, place->head_length, to, start, end);
    copy_overlap(base + place->rest, place->head_length, place->length, to, start, end);
    for (size_t index = 0, count = patches ? patches->count : 0; index < count; index++) {
        const struct ls_patch *patch = &patches->items[index];
        copy_overlap(base + patch->position, patch->start, patch->end, to, start, end);
    }
}

uint64_t ls_map_read(struct ls_thread *thread, uint64_t home, char *to, uint64_t length) {
    struct ls_heap *heap = thread->heap;
    uint64_t start = ls_piece_home(home);
    ls_reader_enter(&heap->readers, &thread->reader);
    const struct ls_node *piece = ls_index_find_cached(heap, &thread->cache, start);
    uint64_t end = piece != NULL ? start + piece->place.length : start;
    uint64_t found = end > home ? end - home : 0;
    found = found < length ? found : length;
    if (to != NULL && found != 0) {
        ls_map_read_node(heap, piece, home, to, found);
    }
    ls_reader_leave(&thread->reader);
    return found;
}
