/* A persistent heap with the interface of malloc, after Kelly, Tan, Li and Volos, "Persistent
 * Memory Allocation".
 *
 * The heap is a file that is always mapped at the same address, so objects may hold ordinary
 * pointers. The library is serial, has one heap open at a time, and does not tolerate crashes.
 */
#ifndef PMA_H
#define PMA_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum pma_error {
    PMA_OK,
    PMA_ALREADY_OPEN,
    PMA_NOT_OPEN,
    PMA_CANNOT_OPEN,
    PMA_BAD_FILE_SIZE,
    PMA_NOT_A_HEAP,
    PMA_RESIZED,
    PMA_NO_ADDRESS,
    PMA_CANNOT_MAP,
    PMA_OUT_OF_MEMORY,
    PMA_BAD_POINTER,
    PMA_DAMAGED,
    PMA_IN_USE
};

/* Why the last call that failed did so. A call that succeeds leaves it alone. */
extern int pma_errno;
const char *pma_strerror(int error);

/* Open the heap in `file`, which must exist and be a whole number of pages long. A file of zeros,
 * as `truncate -s 409600 heap.pma` makes, becomes an empty heap. If `verbose` is positive, this and
 * later calls explain their failures on standard error. Returns 0 or the error. */
int pma_init(int verbose, const char *file);

/* Unmap the heap, so that another can be opened. Exiting between calls is as good. */
void pma_close(void);

/* As in the C library, but objects are aligned to 8 bytes. A request for 0 bytes gives a distinct
 * object, except that pma_realloc of an object to 0 bytes frees it and returns NULL. */
void *pma_malloc(size_t size);
void *pma_calloc(size_t count, size_t size);
void *pma_realloc(void *object, size_t size);
void pma_free(void *object);

/* The root is NULL, as in a new heap, or points into the heap. Any other is refused. */
void *pma_get_root(void);
void pma_set_root(void *root);

/* Set every free word that holds no metadata to `value`, writing only to those that differ. */
void pma_set_avail_mem(uint64_t value);

typedef void pma_visitor(void *start, size_t size, void *context);

/* Visit each allocated object with its usable size, in address order. The visitor must not
 * allocate or free. Returns 0, or the error; on a damaged heap it stops at the damage. */
int pma_walk(pma_visitor *visit, void *context);

/* The same for the ranges that a backup must keep: everything but the insides of free blocks.
 * The first range starts at the first byte of the file. */
int pma_walk_state(pma_visitor *visit, void *context);

/* NULL if the heap is valid, or else what is wrong, in a buffer that the next check reuses.
 * It ends, and reads nothing outside the heap, whatever the heap holds. */
const char *pma_check(void);

#ifdef __cplusplus
}
#endif

#endif
