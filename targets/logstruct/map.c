#include "map.h"

#include <string.h>

#include "needed.h"

enum {
    FIRST_ROWS = 4,
    HASH_BITS = 64
};

static struct ls_shard *shard_of(struct ls_heap *heap, uint64_t home) {
    return &heap->shards[ls_shard_number(home)];
}

/* The row that has this partition, or the empty one where it belongs. */
static struct ls_partition *row_of(const struct ls_shard *shard, uint64_t number) {
    size_t row = ls_hash(number) >> (HASH_BITS - __builtin_ctzll(shard->rows));
    while (shard->table[row].number != 0 && shard->table[row].number != number) {
        row = (row + 1) & (shard->rows - 1);
    }
    return &shard->table[row];
}

static void grow(struct ls_shard *shard) {
    struct ls_partition *old = shard->table;
    size_t old_rows = shard->rows;
    shard->rows = old_rows ? 2 * old_rows : FIRST_ROWS;
    shard->table = ls_needed(calloc(shard->rows, sizeof *shard->table));
    for (size_t row = 0; row < old_rows; row++) {
        if (old[row].number != 0) {
            *row_of(shard, old[row].number) = old[row];
        }
    }
    free(old);
}

static struct ls_partition *make_partition(struct ls_shard *shard, uint64_t home) {
    if (2 * shard->count >= shard->rows) {
        grow(shard);
    }
    struct ls_partition *partition = row_of(shard, home / LS_PARTITION_BYTES);
    if (partition->number == 0) {
        partition->number = home / LS_PARTITION_BYTES;
        shard->count++;
    }
    return partition;
}

static struct ls_node *piece_in(struct ls_partition *partition, uint64_t home) {
    struct ls_node *node = ls_list_seek(&partition->pieces, home);
    return node != NULL && node->home == home ? node : NULL;
}

static struct ls_node *find_piece(struct ls_shard *shard, uint64_t home) {
    return shard->rows ? piece_in(row_of(shard, home / LS_PARTITION_BYTES), home) : NULL;
}

static struct ls_node *find_cached(struct ls_shard *shard, struct ls_cache *cache, uint64_t home) {
    struct ls_cached *row = &cache->rows[ls_hash(home) >> (HASH_BITS - LS_CACHE_BITS)];
    struct ls_node *node = row->home == home ? row->node : NULL;
    if (node != NULL && node->is_piece && node->home == home) {
        cache->hits++;
        return node;
    }
    cache->misses++;
    node = find_piece(shard, home);
    *row = (struct ls_cached){home, node};
    return node;
}

static struct ls_node *first_patch(struct ls_shard *shard, uint64_t home) {
    return ls_list_seek(&row_of(shard, home / LS_PARTITION_BYTES)->patches, home);
}

static struct ls_node *add_node(struct ls_shard *shard, struct ls_list *list, uint64_t home,
                                uint64_t length, uint64_t position) {
    struct ls_node *node = shard->spare;
    if (node != NULL) {
        shard->spare = node->links.next[0];
    } else {
        node = ls_needed(malloc(sizeof *node));
    }
    node->home = home;
    node->position = position;
    node->length = (uint32_t)length;
    node->is_piece = false;
    node->is_patched = false;
    ls_list_insert(list, node);
    return node;
}

static void drop_node(struct ls_shard *shard, struct ls_list *list, struct ls_node *node) {
    ls_list_remove(list, node);
    node->is_piece = false;
    node->links.next[0] = shard->spare;
    shard->spare = node;
}

/* The count wraps, so `bytes` may stand for a negative number. */
static void count_dead(struct ls_heap *heap, uint64_t position, uint64_t bytes) {
    struct ls_chunk *chunk = &heap->chunks[ls_chunk_number(position)];
    atomic_fetch_add_explicit(&chunk->dead_bytes, (uint32_t)bytes, memory_order_relaxed);
}

void ls_map_discard(struct ls_heap *heap, uint64_t position, uint64_t length) {
    count_dead(heap, position, LS_ENTRY_HEADER_BYTES + length);
}

static void note_death(struct ls_heap *heap, uint64_t position, uint64_t version) {
    _Atomic uint64_t *first = &heap->chunks[ls_chunk_number(position)].first_death;
    uint64_t seen = atomic_load(first);
    while ((seen == 0 || version < seen) && !atomic_compare_exchange_weak(first, &seen, version)) {
    }
}

/* Unmap a range, keeping the ends of the patches that reach out of it. */
static void cut_patches(struct ls_heap *heap, struct ls_list *patches, uint64_t start,
                        uint64_t end) {
    struct ls_shard *shard = shard_of(heap, start);
    struct ls_node *node = ls_list_seek(patches, start);
    while (node != NULL && node->home < end) {
        struct ls_node *next = node->links.next[0];
        uint64_t home = node->home;
        uint64_t position = node->position;
        uint64_t node_end = home + node->length;
        uint64_t dead = LS_ENTRY_HEADER_BYTES + node->length;
        if (home < start) {
            node->length = (uint32_t)(start - home);
            dead -= LS_ENTRY_HEADER_BYTES + start - home;
        } else {
            drop_node(shard, patches, node);
        }
        if (node_end > end) {
            add_node(shard, patches, end, node_end - end, position + (end - home));
            dead -= LS_ENTRY_HEADER_BYTES + node_end - end;
        }
        count_dead(heap, position, dead);
        node = next;
    }
}

static uint64_t remove_piece(struct ls_heap *heap, struct ls_partition *partition,
                             struct ls_node *piece, uint64_t version) {
    uint64_t length = piece->length;
    if (piece->is_patched) {
        cut_patches(heap, &partition->patches, piece->home, piece->home + length);
    }
    ls_map_discard(heap, piece->position, length);
    note_death(heap, piece->position, version);
    drop_node(shard_of(heap, piece->home), &partition->pieces, piece);
    return length;
}

uint64_t ls_map_apply_unlocked(struct ls_heap *heap, enum ls_kind kind,
                               const struct ls_entry *entry, uint64_t version) {
    uint64_t home = entry->home;
    uint64_t length = entry->length;
    struct ls_shard *shard = shard_of(heap, home);
    struct ls_partition *partition = make_partition(shard, home);
    struct ls_node *piece = piece_in(partition, ls_piece_home(home));
    if (kind != LS_UPDATES) {
        uint64_t removed = piece != NULL ? remove_piece(heap, partition, piece, version) : 0;
        if (kind == LS_ALLOCATIONS) {
            add_node(shard, &partition->pieces, home, length, entry->position)->is_piece = true;
        }
        return removed;
    }
    if (piece == NULL || home + length > piece->home + piece->length) {
        ls_map_discard(heap, entry->position, length); /* its piece was freed or copied since */
        return 0;
    }
    if (piece->is_patched) {
        cut_patches(heap, &partition->patches, home, home + length);
    }
    add_node(shard, &partition->patches, home, length, entry->position);
    piece->is_patched = true;
    return 0;
}

uint64_t ls_map_apply(struct ls_heap *heap, enum ls_kind kind, const struct ls_entry *entry,
                      uint64_t version) {
    struct ls_shard *shard = shard_of(heap, entry->home);
    pthread_mutex_lock(&shard->lock);
    uint64_t removed = ls_map_apply_unlocked(heap, kind, entry, version);
    pthread_mutex_unlock(&shard->lock);
    return removed;
}

static void copy_overlap(const struct ls_heap *heap, const struct ls_node *node, uint64_t home,
                         char *to, uint64_t end) {
    uint64_t first = node->home > home ? node->home : home;
    uint64_t past = node->home + node->length < end ? node->home + node->length : end;
    memcpy(to + (first - home), heap->base + node->position + (first - node->home), past - first);
}

uint64_t ls_map_read(struct ls_heap *heap, struct ls_cache *cache, uint64_t home, char *to,
                     uint64_t length) {
    struct ls_shard *shard = shard_of(heap, home);
    uint64_t start = ls_piece_home(home);
    pthread_mutex_lock(&shard->lock);
    struct ls_node *piece = cache ? find_cached(shard, cache, start) : find_piece(shard, start);
    uint64_t end = piece != NULL ? start + piece->length : start;
    end = end < home + length ? end : home + length;
    if (to != NULL && end > home) {
        copy_overlap(heap, piece, home, to, end);
        struct ls_node *patch = piece->is_patched ? first_patch(shard, home) : NULL;
        for (; patch != NULL && patch->home < end; patch = patch->links.next[0]) {
            copy_overlap(heap, patch, home, to, end);
        }
    }
    pthread_mutex_unlock(&shard->lock);
    return end > home ? end - home : 0;
}

bool ls_map_is_live(struct ls_heap *heap, enum ls_kind kind, const struct ls_entry *entry) {
    struct ls_shard *shard = shard_of(heap, entry->home);
    if (kind == LS_ALLOCATIONS) {
        struct ls_node *piece = find_piece(shard, entry->home);
        return piece != NULL && piece->position == entry->position;
    }
    struct ls_node *patch = first_patch(shard, entry->home);
    for (; patch && patch->home < entry->home + entry->length; patch = patch->links.next[0]) {
        if (patch->position - entry->position < entry->length) {
            return true;
        }
    }
    return false;
}

void ls_map_each(struct ls_heap *heap, void (*visit)(struct ls_partition *, void *),
                 void *context) {
    for (struct ls_shard *shard = heap->shards; shard < heap->shards + LS_SHARDS; shard++) {
        for (size_t row = 0, rows = shard->rows; row < rows; row++) {
            if (shard->table[row].number != 0) {
                visit(&shard->table[row], context);
            }
        }
    }
}

void ls_map_init(struct ls_heap *heap) {
    for (size_t index = 0; index < LS_SHARDS; index++) {
        pthread_mutex_init(&heap->shards[index].lock, NULL);
    }
}

static void free_nodes(struct ls_node *node) {
    while (node != NULL) {
        struct ls_node *next = node->links.next[0];
        free(node);
        node = next;
    }
}

static void free_partition(struct ls_partition *partition, void *unused) {
    (void)unused;
    free_nodes(partition->pieces.next[0]);
    free_nodes(partition->patches.next[0]);
}

void ls_map_destroy(struct ls_heap *heap) {
    ls_map_each(heap, free_partition, NULL);
    for (struct ls_shard *shard = heap->shards; shard < heap->shards + LS_SHARDS; shard++) {
        free_nodes(shard->spare);
        free(shard->table);
        pthread_mutex_destroy(&shard->lock);
    }
}
