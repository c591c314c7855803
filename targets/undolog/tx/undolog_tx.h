/* Transactions that allocate, free and write as one, on top of undolog.h.
 *
 * A transaction belongs to the thread that began it, and holds no lock between calls. It is atomic
 * and durable but not isolated: until it ends, no other thread may touch the bytes that it wrote,
 * free their blocks, or rely on anything that it did. They may use the rest of those blocks.
 *
 * A call that fails returns -1 or NULLPP, has no effect, and leaves the transaction open. errno is
 * ENOBUFS past the limits below, EINVAL for a bad pointer or with no open transaction, and
 * otherwise as in undolog.h. The calls of undolog.h still work, outside any transaction.
 */
#ifndef UNDOLOG_TX_H
#define UNDOLOG_TX_H

#include "undolog.h"

#ifdef __cplusplus
extern "C" {
#endif

enum {
    PMA_TX_BLOCKS_MAX = 8, /* the allocations of a transaction, and again its frees */

    /* Each write to a block that is older than the transaction takes its size, and the overhead. */
    PMA_TX_WRITE_BYTES_MAX = 2304,
    PMA_TX_WRITE_OVERHEAD_BYTES = 8
};

/* In place of PMA_start. Each refuses the heaps of the other. */
int PMA_txStart(const char *heapfile, size_t size);

/* Transactions do not nest: EBUSY. A crash, the thread's exit and PMA_exit abort an open one. */
int PMA_txBegin(void);
int PMA_txCommit(void);
int PMA_txAbort(void);

PP PMA_txMalloc(size_t size);

/* The block stays allocated until the commit. Freeing NULLPP does nothing. */
int PMA_txFree(PP pointer);

/* An allocation, a copy and a free: the block always moves. With NULLPP it only allocates. */
PP PMA_txRealloc(PP pointer, size_t size);

/* Write within one block, in place. Read it through PMA_getVA. */
int PMA_txWrite(PP to, const void *from, size_t size);
int PMA_txSetRoot(PP pointer);

/* As PMA_check, and no transaction may be unfinished. */
const char *PMA_txCheck(void);

#ifdef __cplusplus
}
#endif

#endif
