#include "chunk.h"

#include "list.h"
#include "log.h"

enum {
    /* Sizes below this have a list each; the others share one for each power of two. */
    EXACT_LISTS_LOG2 = 5,
    EXACT_LISTS = 1 << EXACT_LISTS_LOG2
};

struct mak_chunks mak_chunks;

size_t mak_chunk_list_for(size_t blocks) {
    if (blocks < EXACT_LISTS) {
        return blocks;
    }
    size_t blocks_log2 = MAK_WORD_BITS - 1 - (size_t)__builtin_clzll(blocks);
    return EXACT_LISTS + blocks_log2 - EXACT_LISTS_LOG2;
}

void mak_chunk_enlist(struct mak_header *header) {
    size_t list = mak_chunk_list_for(mak_chunk_blocks(header));
    mak_list_push(&mak_chunks.lists[list], header);
    mak_chunks.occupied_lists |= UINT64_C(1) << list;
}

static void delist(const struct mak_header *header) {
    size_t list = mak_chunk_list_for(mak_chunk_blocks(header));
    mak_list_remove(&mak_chunks.lists[list], header);
    if (mak_chunks.lists[list] == MAK_NO_HEADER) {
        mak_chunks.occupied_lists &= ~(UINT64_C(1) << list);
    }
}

/* The first chunk that is big enough, from the list of the smallest such chunks. */
static struct mak_header *find_fit(size_t blocks) {
    uint64_t lists = mak_chunks.occupied_lists & (UINT64_MAX << mak_chunk_list_for(blocks));
    for (; lists != 0; lists &= lists - 1) {
        uint32_t number = mak_chunks.lists[__builtin_ctzll(lists)];
        for (; number != MAK_NO_HEADER; number = mak_header(number)->next) {
            if (mak_chunk_blocks(mak_header(number)) >= blocks) {
                return mak_header(number);
            }
        }
    }
    return NULL;
}

static void map_block(size_t block, uint32_t number) {
    uint32_t *entry = &mak_heap.map[block];
    *entry = number;
    mak_dirty_write_back(mak_dirty_displace(&mak_chunks.dirty_map, entry));
}

static void map_ends(const struct mak_header *header) {
    size_t first = header->core.first_block;
    size_t last = first + mak_chunk_blocks(header) - 1;
    map_block(first, mak_header_number(header));
    if (last != first) {
        map_block(last, mak_header_number(header));
    }
}

/* A header that earlier sessions or this one have left spare, or NULL. */
static struct mak_header *take_spare_header(void) {
    struct mak_header *header = mak_list_pop(&mak_chunks.spare_list);
    while (header == NULL && mak_chunks.headers_searched < mak_heap.base->extent.headers) {
        struct mak_header *candidate = mak_header(++mak_chunks.headers_searched);
        header = candidate->core.kind == MAK_SPARE ? candidate : NULL;
    }
    return header;
}

/* The header space has a header for each block, so this cannot fail. */
static struct mak_header *take_header(struct mak_extent *extent) {
    struct mak_header *header = take_spare_header();
    return header != NULL ? header : mak_header(++extent->headers);
}

static void stage_free_chunk(struct mak_update *update, struct mak_header *header, size_t first,
                             size_t blocks) {
    struct mak_core core = {(uint32_t)first, MAK_FREE_CHUNK, blocks * MAK_BLOCK_BYTES};
    mak_log_stage(update, &header->core, &core);
}

/* The free chunk that has `block` at one end, or NULL. A block off either end of the heap has
 * none. */
static struct mak_header *free_chunk_at(size_t block) {
    if (block >= mak_heap.base->extent.blocks) {
        return NULL;
    }
    struct mak_header *header = mak_header_of_block(block);
    return header->core.kind == MAK_FREE_CHUNK ? header : NULL;
}

/* Grow the heap until it ends in a free chunk of `blocks`, and return that, off its list. */
static struct mak_header *expand(size_t blocks) {
    struct mak_extent extent = mak_heap.base->extent;
    struct mak_header *last = free_chunk_at(extent.blocks - 1);
    size_t first = last != NULL ? last->core.first_block : extent.blocks;
    if (first + blocks > mak_heap.max_blocks) {
        return NULL;
    }
    size_t end = extent.blocks + MAK_EXPANSION_BLOCKS;
    end = end < first + blocks ? first + blocks : end;
    extent.blocks = end < mak_heap.max_blocks ? end : mak_heap.max_blocks;
    if (last != NULL) {
        delist(last);
    } else {
        last = take_header(&extent);
    }
    struct mak_update update = {.count = 0};
    mak_log_stage(&update, &mak_heap.base->extent, &extent);
    stage_free_chunk(&update, last, first, extent.blocks - first);
    mak_log_commit(&update);
    return last;
}

/* Stage the cutting of `blocks` off the front of a free chunk, and return a header for them. */
static struct mak_header *stage_split(struct mak_update *update, struct mak_header *chunk,
                                      size_t blocks) {
    struct mak_extent extent = mak_heap.base->extent;
    struct mak_header *front = take_header(&extent);
    if (extent.headers != mak_heap.base->extent.headers) {
        mak_log_stage(update, &mak_heap.base->extent, &extent);
    }
    size_t rest = mak_chunk_blocks(chunk) - blocks;
    stage_free_chunk(update, chunk, chunk->core.first_block + blocks, rest);
    return front;
}

static void mark_all(struct mak_header *header, uint32_t objects) {
    for (size_t word = 0; word < MAK_MARK_WORDS; word++) {
        header->marks[word] = mak_full_marks(objects, word);
    }
    header->mark_count = objects;
}

static struct mak_header *carve(struct mak_header *chunk, size_t object_bytes, uint32_t arena) {
    size_t blocks = mak_blocks_for(object_bytes);
    uint32_t kind = object_bytes > MAK_MEDIUM_MAX_BYTES ? MAK_LARGE_OBJECT : MAK_OBJECT_BLOCK;
    struct mak_core core = {chunk->core.first_block, kind, object_bytes};
    struct mak_update update = {.count = 0};
    bool splits = mak_chunk_blocks(chunk) > blocks;
    struct mak_header *header = splits ? stage_split(&update, chunk, blocks) : chunk;
    mak_log_stage(&update, &header->core, &core);
    mark_all(header, mak_objects_per_chunk(object_bytes));
    header->arena = arena; /* this and the marks are written back with the core */
    mak_log_commit(&update);
    map_ends(header);
    if (splits) {
        map_ends(chunk);
        mak_chunk_enlist(chunk);
    }
    return header;
}

/* Stage the end of a free neighbour, if there is one, and return its number of blocks. */
static size_t stage_absorb(struct mak_update *update, struct mak_header *neighbour) {
    if (neighbour == NULL) {
        return 0;
    }
    struct mak_core spare = {.kind = MAK_SPARE};
    mak_log_stage(update, &neighbour->core, &spare);
    delist(neighbour);
    mak_list_push(&mak_chunks.spare_list, neighbour);
    return mak_chunk_blocks(neighbour);
}

void mak_chunk_coalesce(struct mak_header *header) {
    size_t first = header->core.first_block;
    size_t blocks = mak_chunk_blocks(header);
    struct mak_update update = {.count = 0};
    size_t before = stage_absorb(&update, free_chunk_at(first - 1));
    size_t after = stage_absorb(&update, free_chunk_at(first + blocks));
    stage_free_chunk(&update, header, first - before, before + blocks + after);
    mak_log_commit(&update);
    map_ends(header);
    mak_chunk_enlist(header);
}

struct mak_header *mak_chunk_allocate(size_t object_bytes, uint32_t arena) {
    size_t blocks = mak_blocks_for(object_bytes);
    struct mak_header *chunk = find_fit(blocks);
    if (chunk != NULL) {
        delist(chunk);
    } else {
        chunk = expand(blocks);
    }
    return chunk != NULL ? carve(chunk, object_bytes, arena) : NULL;
}

void mak_chunk_free(struct mak_header *header) {
    pthread_mutex_lock(&mak_heap_lock);
    mak_chunk_coalesce(header);
    pthread_mutex_unlock(&mak_heap_lock);
}

void mak_chunks_reset(void) {
    mak_chunks = (struct mak_chunks){.spare_list = MAK_NO_HEADER};
}
