/* Hands out and takes back chunks, the 32 KiB parts of the file that logs are made of. */
#ifndef LOGSTRUCT_CHUNK_H
#define LOGSTRUCT_CHUNK_H

#include "heap.h"

/* Take `count` chunks, linked by next_free, if that leaves `spare` in the pool or takes none. */
bool ls_chunks_take(struct ls_heap *heap, uint64_t count, uint64_t spare, struct ls_chunk **taken);

/* Store the chunk's kind and stamp in its header, and start writing that back. */
void ls_chunk_publish(struct ls_heap *heap, const struct ls_chunk *chunk);

/* If the chunk is the open end of a log, that log goes on in a new one. */
void ls_chunk_close(struct ls_chunk *chunk);

/* Go on with a log in the chunk of its kind that has the most room. No commit may be under way. */
void ls_chunk_reopen(struct ls_heap *heap, struct ls_logs *logs, enum ls_kind kind);

/* Return a closed chunk that no node leads to, durably, once the reads that may be in it are over.
 * The caller has the cleaner's turn. */
void ls_chunk_release(struct ls_heap *heap, struct ls_chunk *chunk, bool was_copied);

#endif
