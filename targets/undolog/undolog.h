/* A persistent allocator with per-thread undo logs, after Xiang, Hua and Xu, "PMA: A Persistent
 * Memory Allocator with High Efficiency and Crash Consistency Guarantee".
 *
 * A process has one heap open at a time, and a heap is open in one process at a time.
 * PMA_start, PMA_exit, PMA_walk and PMA_check must not overlap with another call, nor with the
 * exit of a thread that has used the heap. Everything else is thread-safe.
 */
#ifndef UNDOLOG_H
#define UNDOLOG_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A persistent pointer: an offset from the start of the heap. */
typedef uint64_t PP;
#define NULLPP ((PP)0)

/* Open and recover the heap in `heapfile`, or create one of `size` bytes if the file is missing
 * or empty. Returns 0, or -1 with errno set: EBUSY if a heap is open, or if another process has
 * this one; EINVAL if the size is out of range or the file is not a sound heap, or whatever the
 * system reported. */
int PMA_start(const char *heapfile, size_t size);

/* Flush every pool back and unmap the heap. */
void PMA_exit(void);

/* Returns NULLPP with errno set: ENOMEM if the heap is full, EAGAIN if it has no slot left for
 * this thread, EINVAL if none is open. A size that is a multiple of 8 or 16 is aligned likewise.
 * A crash before the caller has persisted the result leaks the block. */
PP PMA_malloc(size_t size);

/* Returns 0, or -1 with errno set: EINVAL if `pointer` is seen not to be a block, EAGAIN as
 * above. Freeing NULLPP does nothing. Freeing a small block twice is not detected. */
int PMA_free(PP pointer);

/* Both map null to null, and so anything outside the heap. */
PP PMA_getPP(const void *address);
void *PMA_getVA(PP pointer);

/* Start writing a range back. It is durable after this thread's next PMA_barrier. */
void PMA_persist(const void *address, size_t length);
void PMA_barrier(void);

/* The rest is not in the paper. Each needs an open heap. */

/* Nonzero if the heap is on persistent memory, mapped with MAP_SYNC. A heap on any other file
 * survives the death of its process, but not a power loss. */
int PMA_survivesPowerLoss(void);

/* The root is NULLPP in a new heap. A new root is durable on return. */
PP PMA_getRoot(void);
void PMA_setRoot(PP pointer);

/* Visit each allocated block with its usable size, in address order. `visit` must not allocate or
 * free. Returns NULL, or why the heap cannot be walked. */
const char *PMA_walk(void (*visit)(PP pointer, size_t size));

/* Returns NULL, or the invariant that is broken. */
const char *PMA_check(void);

#ifdef __cplusplus
}
#endif

#endif
