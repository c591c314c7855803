/* Allocates and frees chunks, which are runs of 4 KiB blocks. Splitting a chunk, merging chunks and
 * expanding the heap are each one update through the undo log, and so are atomic. */
#ifndef MAK_CHUNK_H
#define MAK_CHUNK_H

#include "dirty.h"
#include "heap.h"

/* The least by which the heap grows. It is no part of the format. */
#ifndef MAK_EXPANSION_BLOCKS
#define MAK_EXPANSION_BLOCKS 16
#endif

enum {
    MAK_CHUNK_LISTS = MAK_WORD_BITS
};

/* Transient, and guarded by the heap lock. */
struct mak_chunks {
    uint32_t lists[MAK_CHUNK_LISTS]; /* free chunks, by their number of blocks */
    uint64_t occupied_lists;         /* a bit for each list that is not empty */
    uint32_t spare_list;
    uint32_t headers_searched; /* each spare header up to this one is on spare_list */
    struct mak_dirty_lines dirty_map;
};

extern struct mak_chunks mak_chunks;

size_t mak_chunk_list_for(size_t blocks);

/* Put a free chunk on its list. */
void mak_chunk_enlist(struct mak_header *header);

/* These need the heap lock. */

/* A chunk for objects of `object_bytes`, with all of them marked. NULL if there is no room. */
struct mak_header *mak_chunk_allocate(size_t object_bytes, uint32_t arena);

/* Make a chunk free, and merge it with its free neighbours. */
void mak_chunk_coalesce(struct mak_header *header);

/* Take the heap lock, and coalesce. */
void mak_chunk_free(struct mak_header *header);

void mak_chunks_reset(void);

#endif
