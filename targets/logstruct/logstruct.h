/* A log-structured persistent heap with transactions.
 *
 * Objects are named by home addresses, which stay the same while their data moves through the log.
 * A transaction belongs to one thread, and is atomic and durable. Either the heap isolates it
 * (ls_transact, ls_begin_isolated), or the caller's own locks do (ls_begin). Functions that return
 * int give 0, or -1 and set errno; a call that fails changes nothing. Running out of volatile
 * memory aborts.
 */
#ifndef LOGSTRUCT_H
#define LOGSTRUCT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct ls_heap;

/* A field that is zero takes its default. */
struct ls_options {
    unsigned clean_period;      /* commits from one routine cleaning to the next: 4,096 */
    unsigned clean_percent;     /* which copies the chunks that are at most this live: 20 */
    unsigned recovery_threads;  /* the most, each for at least 4 MiB of log: one a processor */
    unsigned no_cleaner_thread; /* if set, the threads that commit do all the cleaning */
};

struct ls_statistics {
    uint64_t live_bytes;     /* the sizes of all objects, those of open transactions included */
    uint64_t used_bytes;     /* the chunks that are in use; the waste is 1 - live / used */
    uint64_t charged_bytes;  /* live_bytes, with their headers and the tombstones to free them */
    uint64_t capacity_bytes; /* the most that can be charged */
    uint64_t chunks_dropped; /* by fast cleaning, since the heap was opened */
    uint64_t chunks_copied;  /* by copying cleaning */
    uint64_t recovery_threads;
    uint64_t cache_hits; /* in the calling thread's node cache */
    uint64_t cache_misses;
};

/* Create a heap of `size` bytes, from 256 KiB to 64 GiB, or recover the one at `path`. `options`
 * may be NULL. Returns NULL with EINVAL for a bad size or a file that is no heap of this format,
 * with EBADMSG for a damaged log, and with EBUSY if the heap is open already. */
struct ls_heap *ls_open(const char *path, size_t size, const struct ls_options *options);

/* No other thread may be in a call or exiting. Open transactions are lost. */
void ls_close(struct ls_heap *heap);

/* Nonzero if the heap is on persistent memory, mapped with MAP_SYNC. A heap on any other file
 * survives the death of its process, but not a power loss. */
int ls_survives_power_loss(struct ls_heap *heap);

/* Begin a transaction that never conflicts: the caller keeps others from the bytes that it relies
 * on. EINVAL if the thread has a transaction open. */
int ls_begin(struct ls_heap *heap);

/* Begin a serializable transaction. All that it reads was so at one moment, and it commits changes
 * only if that is still so. Otherwise it has a conflict: a call that looks at committed data fails
 * with EAGAIN, and so does ls_commit, which aborts it. ls_size and ls_get_root then give 0. */
int ls_begin_isolated(struct ls_heap *heap);

/* Call `body` in an isolated transaction and commit that, again and again until there is no
 * conflict. `body` must not end the transaction. If it returns other than 0 with no conflict, the
 * transaction is aborted and that value is returned. */
int ls_transact(struct ls_heap *heap, int (*body)(struct ls_heap *heap, void *context),
                void *context);

/* Allocations, frees and 28 KiB of updates, counting 8 more bytes for each range, always fit. More
 * updates can fail with ENOSPC, which aborts the transaction. */
int ls_commit(struct ls_heap *heap);
void ls_abort(struct ls_heap *heap);

/* These four need a transaction, and give EINVAL without one or for what is not allocated.
 * A new object holds zeros. ls_alloc returns 0 on failure, with ENOMEM if the heap is full. */
uint64_t ls_alloc(struct ls_heap *heap, size_t size);
int ls_free(struct ls_heap *heap, uint64_t object);
int ls_write(struct ls_heap *heap, uint64_t home, const void *from, size_t size);
int ls_set_root(struct ls_heap *heap, uint64_t root);

/* These see what is committed, and the thread's own transaction. A read that fails may have filled
 * the start of `to`. The size of what is no object is 0. Outside an isolated transaction they never
 * wait for another thread, once the thread has made its first call, and may see a part of a commit
 * that is under way. */
int ls_read(struct ls_heap *heap, uint64_t home, void *to, size_t size);
uint64_t ls_get_root(struct ls_heap *heap);
size_t ls_size(struct ls_heap *heap, uint64_t object);

/* Clean the chunks that are at most `percent` live. 100 or more packs the whole heap, while
 * commits wait. */
void ls_clean(struct ls_heap *heap, unsigned percent);
struct ls_statistics ls_statistics(struct ls_heap *heap);

/* These need a heap with no open transaction and no other call running.
 * `visit` may only read. ls_check returns NULL, or what is wrong. */
void ls_walk(struct ls_heap *heap, void (*visit)(uint64_t object, size_t size));
const char *ls_check(struct ls_heap *heap);

#ifdef __cplusplus
}
#endif

#endif
