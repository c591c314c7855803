#include "index.h"

#include "needed.h"

enum {
    PARTITION_PIECES = 32,
    FIRST_ROWS = 4,
    HASH_BITS = 64,
    RETIRED_BATCH = 32
};

_Static_assert(LS_GROUP_SLOTS % PARTITION_PIECES == 0, "a partition lies in one shard");

static uint64_t partition_home(uint64_t home) {
    return home & ~(PARTITION_PIECES * ls_piece_room(home) - 1);
}

static uint64_t bit_of(uint64_t home) {
    return UINT64_C(1) << (home >> __builtin_ctzll(ls_piece_room(home))) % PARTITION_PIECES;
}

/* The row that has this partition, or NULL and the empty row where it belongs. */
static struct ls_partition *find_row(struct ls_table *table, uint64_t first,
                                     struct ls_partition **empty) {
    size_t count = table->row_count;
    size_t row = ls_hash(first) >> (HASH_BITS - __builtin_ctzll(count));
    for (;; row = (row + 1) & (count - 1)) {
        uint64_t found = __atomic_load_n(&table->rows[row].home, __ATOMIC_RELAXED);
        if (found == first) {
            return &table->rows[row];
        }
        if (found == 0) {
            *empty = &table->rows[row];
            return NULL;
        }
    }
}

static void grow(struct ls_shard *shard) {
    struct ls_table *old = shard->table;
    size_t old_count = old != NULL ? old->row_count : 0;
    size_t count = old != NULL ? 2 * old_count : FIRST_ROWS;
    struct ls_table *table = ls_needed(calloc(1, sizeof *table + count * sizeof *table->rows));
    table->outgrown = old;
    table->row_count = count;
    for (size_t row = 0; row < old_count; row++) {
        struct ls_partition *empty;
        if (old->rows[row].home != 0 && find_row(table, old->rows[row].home, &empty) == NULL) {
            *empty = old->rows[row];
        }
    }
    __atomic_store_n(&shard->table, table, __ATOMIC_RELEASE);
}

/* Makes the partition if it is new. */
static struct ls_partition *make_partition(struct ls_shard *shard, uint64_t home) {
    if (shard->table == NULL || 2 * shard->partition_count > shard->table->row_count) {
        grow(shard);
    }
    struct ls_partition *empty;
    struct ls_partition *partition = find_row(shard->table, partition_home(home), &empty);
    if (partition != NULL) {
        return partition;
    }
    __atomic_store_n(&empty->home, partition_home(home), __ATOMIC_RELAXED);
    shard->partition_count++;
    return empty;
}

static struct ls_partition *partition_with(struct ls_heap *heap, uint64_t home) {
    struct ls_table *table = __atomic_load_n(&ls_shard_of(heap, home)->table, __ATOMIC_ACQUIRE);
    struct ls_partition *empty;
    struct ls_partition *partition = table ? find_row(table, partition_home(home), &empty) : NULL;
    uint64_t present = partition ? __atomic_load_n(&partition->present, __ATOMIC_ACQUIRE) : 0;
    return present & bit_of(home) ? partition : NULL;
}

bool ls_index_has(struct ls_heap *heap, uint64_t home) {
    return partition_with(heap, home) != NULL;
}

struct ls_node *ls_index_find(struct ls_heap *heap, uint64_t home) {
    struct ls_partition *partition = partition_with(heap, home);
    return partition != NULL ? ls_list_find(&partition->pieces, home) : NULL;
}

/* A cached node may have been reused. One that is listed now cannot be until this read ends. */
struct ls_node *ls_index_find_cached(struct ls_heap *heap, struct ls_cache *cache, uint64_t home) {
    struct ls_cached *row = &cache->rows[ls_hash(home) >> (HASH_BITS - LS_CACHE_BITS)];
    struct ls_node *node = row->home == home ? row->node : NULL;
    if (node != NULL && __atomic_load_n(&node->is_listed, __ATOMIC_ACQUIRE) && node->home == home) {
        cache->hits++;
        return node;
    }
    cache->misses++;
    node = ls_index_find(heap, home);
    *row = (struct ls_cached){home, node};
    return node;
}

/* Never waits: while a slow reader holds the cooling nodes back, new ones are allocated. */
static void refill_spare(struct ls_heap *heap, struct ls_shard *shard) {
    if (shard->retired_count >= RETIRED_BATCH &&
        ls_readers_reached(&heap->readers, shard->cooling_epoch)) {
        shard->spare = shard->cooling;
        shard->cooling = shard->retired;
        shard->cooling_epoch = ls_readers_advance(&heap->readers);
        shard->retired = NULL;
        shard->retired_count = 0;
    }
}

static struct ls_node *take_node(struct ls_heap *heap, struct ls_shard *shard) {
    if (shard->spare == NULL) {
        refill_spare(heap, shard);
    }
    struct ls_node *node = shard->spare;
    if (node == NULL) {
        return ls_needed(malloc(sizeof *node));
    }
    shard->spare = node->next_spare;
    free(node->patches);
    return node;
}

/* Recovery has no readers to wait for. */
static void retire(struct ls_heap *heap, struct ls_shard *shard, struct ls_node *node) {
    struct ls_node **list = heap->is_recovered ? &shard->retired : &shard->spare;
    node->next_spare = *list;
    *list = node;
    shard->retired_count += heap->is_recovered;
}

static void set_listed(struct ls_node *node, bool is_listed) {
    __atomic_store_n(&node->is_listed, is_listed, __ATOMIC_RELEASE);
}

void ls_index_put(struct ls_heap *heap, struct ls_node *old, uint64_t home, struct ls_place place,
                  struct ls_patches *patches) {
    struct ls_shard *shard = ls_shard_of(heap, home);
    struct ls_node *node = take_node(heap, shard);
    node->home = home;
    node->place = place;
    node->patches = patches;
    if (old != NULL) {
        set_listed(old, false);
        retire(heap, shard, old);
    }
    set_listed(node, true);
    struct ls_partition *partition = make_partition(shard, home);
    ls_list_put(&partition->pieces, node);
    if (old == NULL) {
        __atomic_store_n(&partition->present, partition->present | bit_of(home), __ATOMIC_RELEASE);
    }
}

void ls_index_remove(struct ls_heap *heap, struct ls_node *node) {
    struct ls_shard *shard = ls_shard_of(heap, node->home);
    set_listed(node, false);
    retire(heap, shard, node);
    struct ls_partition *partition = make_partition(shard, node->home);
    __atomic_store_n(&partition->present, partition->present & ~bit_of(node->home),
                     __ATOMIC_RELEASE);
    ls_list_remove(&partition->pieces, node);
}

void ls_index_each(struct ls_heap *heap, void (*visit)(struct ls_node *, void *), void *context) {
    for (struct ls_shard *shard = heap->shards; shard < heap->shards + LS_SHARDS; shard++) {
        struct ls_table *table = shard->table;
        for (size_t row = 0, count = table ? table->row_count : 0; row < count; row++) {
            for (struct ls_node *node = table->rows[row].pieces.next[0], *next; node; node = next) {
                next = node->links.next[0];
                visit(node, context);
            }
        }
    }
}

void ls_index_init(struct ls_heap *heap) {
    for (size_t index = 0; index < LS_SHARDS; index++) {
        pthread_mutex_init(&heap->shards[index].lock, NULL);
    }
}

static void free_node(struct ls_node *node, void *unused) {
    (void)unused;
    free(node->patches);
    free(node);
}

static void free_unlisted(struct ls_node *node) {
    while (node != NULL) {
        struct ls_node *next = node->next_spare;
        free_node(node, NULL);
        node = next;
    }
}

void ls_index_destroy(struct ls_heap *heap) {
    ls_index_each(heap, free_node, NULL);
    for (struct ls_shard *shard = heap->shards; shard < heap->shards + LS_SHARDS; shard++) {
        free_unlisted(shard->retired);
        free_unlisted(shard->cooling);
        free_unlisted(shard->spare);
        while (shard->table != NULL) {
            struct ls_table *table = shard->table;
            shard->table = table->outgrown;
            free(table);
        }
        pthread_mutex_destroy(&shard->lock);
    }
}
