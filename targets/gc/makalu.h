/* A persistent allocator that recovers by garbage collection, after Bhandari, Chakrabarti and
 * Boehm, "Makalu: Fast Recoverable Allocation of Non-volatile Memory".
 *
 * A process has one heap open at a time. Allocation, deallocation and the roots may be used from
 * any thread. Every other call needs the heap to itself.
 */
#ifndef MAKALU_H
#define MAKALU_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    MAK_ROOTS = 512,
    MAK_MAX_MARK_THREADS = 16
};

enum MAK_status {
    MAK_OK,
    MAK_NO_HEAP,        /* MAK_start never finished in this region */
    MAK_HEAP_EXISTS,    /* MAK_start would destroy a heap */
    MAK_NEEDS_RECOVERY, /* the heap was not closed: call MAK_start_off and MAK_collect */
    MAK_BAD_ARGUMENT,   /* also a region at another address, or of another size, than at first */
    MAK_WRONG_PHASE,    /* the call does not fit what is open now */
    MAK_CORRUPT,
    MAK_NO_MEMORY,    /* of the transient kind */
    MAK_OTHER_FORMAT, /* other data, or a heap of another version or addressing: left as it is */
    MAK_BAD_TYPE,  /* the type callback refused a live object's type, or its offsets do not fit */
    MAK_NOT_SYNCED /* msync failed: see errno */
};

/* Regions. */

/* Map the file at `address`, or anywhere if that is NULL. A missing or empty file becomes a sparse
 * one of `size` bytes. Returns NULL and sets errno on failure: EINVAL for a file of another size,
 * and EBUSY if another process has it mapped. */
void *MAK_map_region(const char *path, void *address, size_t size);
void MAK_unmap_region(void *region, size_t size);

/* Nonzero if the region is on persistent memory, mapped with MAP_SYNC. A heap on any other file
 * survives the death of its process, but not a power loss. */
int MAK_survives_power_loss(const void *region);

/* Sessions. */

/* Make a heap in a page-aligned region, whatever bytes it holds, and go online. */
enum MAK_status MAK_start(void *region, size_t size);

/* Go online with a heap that was closed, or with the one just collected. */
enum MAK_status MAK_restart(void *region, size_t size);

/* Open a heap offline and repair its metadata. Objects and roots can then be read and repaired;
 * allocations fail and frees are ignored. */
enum MAK_status MAK_start_off(void *region, size_t size);

struct MAK_collection {
    size_t live_objects;
    size_t freed_chunks;
    unsigned helper_threads;
};

/* Free all that the roots do not reach; once after each MAK_start_off. `report` may be NULL.
 * After MAK_NO_MEMORY the heap is no longer open, and still needs recovery. */
enum MAK_status MAK_collect(struct MAK_collection *report);

/* Mark on `threads` threads in all (0: one for each processor), but start the helpers only once
 * more than `threshold_objects` objects have been found. The default is 0 and 16384. */
void MAK_set_parallel_mark(unsigned threads, size_t threshold_objects);

/* A heap that is closed offline without a collection still needs recovery. */
void MAK_close(void);

/* Objects. They are aligned to 16 bytes. The caller makes all `size` bytes durable before it makes
 * an object reachable; that goes for the zeros of MAK_calloc and the copy of MAK_realloc too. */

void *MAK_malloc(size_t size);
void *MAK_calloc(size_t count, size_t size);
void MAK_free(void *object);
size_t MAK_usable_size(const void *object);

/* NOT SAFE on an object that a root reaches. It frees the old object while the heap still refers to
 * it, or clears its tail in place, so a crash can leave a reference to freed or half-changed data.
 * Resize such an object in this order instead: MAK_malloc a new one, copy, persist the copy, store
 * and persist each reference, and only then MAK_free the old one. */
void *MAK_realloc(void *object, size_t size);

/* Until the heap is closed, MAK_free and MAK_realloc hand objects to `callback` and leave them
 * intact. Its owner calls MAK_safe_free once no rollback can revive them. NULL turns this off. */
void MAK_set_free_cb(void (*callback)(void *object));
void MAK_safe_free(void *object);

/* Roots. A root is NULL until it is set, and durable when MAK_set_root returns. */

enum MAK_status MAK_set_root(unsigned index, void *object);
void *MAK_get_root(unsigned index);

/* Inspection, online or after MAK_collect. */

/* Visit each object that was handed out and not freed, with its usable size. */
enum MAK_status MAK_walk(void (*visit)(void *object, size_t size, void *context), void *context);

/* NULL, or the invariant that is broken. */
const char *MAK_check(void);

#ifdef __cplusplus
}
#endif

#endif
