/* Crash tolerance for a pma.h heap, from outside the allocator: checkpoints to two files in turn.
 *
 * The folder holds `working.pma`, which is the mapped heap and is rebuilt at every opening, and
 * `snapshot.0` and `snapshot.1`. Each call returns 0, or -1 with errno set.
 */
#ifndef PMA_CHECKPOINT_H
#define PMA_CHECKPOINT_H

#include "pma.h"

#ifdef __cplusplus
extern "C" {
#endif

/* In place of pma_init. Open the heap in `folder` as of its last checkpoint, or create one of
 * `size` bytes, rounded down to pages. EBUSY if a heap is open, or another process has this one;
 * EINVAL if a snapshot is damaged, missing or of another version, or if pma_init failed, in which
 * case pma_errno says why. */
int pma_checkpoint_open(const char *folder, size_t size);

/* Make the heap durable as it is now. After a failure the last checkpoint still stands. EINVAL if
 * no heap is open or it is damaged. Once a sync has failed, EIO until the heap is opened again. */
int pma_checkpoint(void);

/* In place of pma_close. Take a checkpoint, and close the heap even if that fails. */
int pma_checkpoint_close(void);

#ifdef __cplusplus
}
#endif

#endif
