/* Failure-atomic sections over the gc allocator, after Chakrabarti, Boehm and Bhandari, "Atlas:
 * Leveraging Locks for Non-volatile Memory Consistency".
 *
 * A section runs from a thread's outermost atlas_lock or atlas_begin until it holds no lock and has
 * ended all that it began. It depends on the thread's previous section, and on each section that
 * released a lock before it took that lock. It is stable once it and all that it depends on have
 * ended. After a crash, every section that was not stable is rolled back.
 *
 * A process has one heap open at a time. Opening, closing and inspection need it to themselves.
 * The process aborts if more than 64 living threads have used sections, if a section outgrows its
 * log (1,024 entries of up to 40 bytes always fit), or if brackets do not match.
 */
#ifndef ATLAS_H
#define ATLAS_H

#include <pthread.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    ATLAS_MIN_HEAP_BYTES = 64 * 1024
};

enum atlas_status {
    ATLAS_OK,
    ATLAS_SYSTEM_ERROR, /* see errno, which is EBUSY if another process has the heap open */
    ATLAS_BAD_ARGUMENT, /* also another size than at first */
    ATLAS_ALREADY_OPEN,
    ATLAS_OTHER_FORMAT, /* a heap or a log of another version, which is left as it is */
    ATLAS_CORRUPT
};

/* Sessions. */

/* Make a heap of `size` bytes in `directory`, or open the one that is there. After a crash, this
 * rolls back and then collects garbage. The heap always has the same address. */
enum atlas_status atlas_open(const char *directory, size_t size);

/* Every section must have ended. */
void atlas_close(void);

/* Nonzero if the open heap is on persistent memory, mapped with MAP_SYNC. A heap on any other file
 * survives the death of its process, but not a power loss. */
int atlas_survives_power_loss(void);

/* The root is NULL in a new heap. Setting it is a logged store. */
void *atlas_get_root(void);
void atlas_set_root(void *object);

/* Objects, aligned to 16 bytes. Both calls work inside and outside sections. */

/* NULL when the heap is full. Recovery frees what the root does not reach, and takes any aligned
 * word for a reference, so initialise all `size` bytes. */
void *atlas_alloc(size_t size);

/* The object stays intact until the thread's sections so far are stable. */
void atlas_free(void *object);

/* Sections. Both kinds of bracket nest, and locks may be released in any order. */

void atlas_begin(void);
void atlas_end(void);

/* The library's own: how far a log must be stable for a lock's last holder to be. */
struct atlas_release {
    uint64_t session;
    uint64_t position;
    unsigned log;
};

/* A lock lives in transient memory. */
struct atlas_mutex {
    pthread_mutex_t mutex;
    struct atlas_release release;
};

#define ATLAS_MUTEX_INITIALIZER {PTHREAD_MUTEX_INITIALIZER, {0, 0, 0}}

void atlas_lock(struct atlas_mutex *lock);
void atlas_unlock(struct atlas_mutex *lock);

/* Return once all of this thread's sections are stable. Call it outside a section. */
void atlas_wait_stable(void);

/* Stores to the heap. Outside a section, a logged store is a section of its own. */

/* Log the old bytes, then copy. The ranges may overlap. */
void atlas_write(void *to, const void *from, size_t size);
void atlas_store(uint64_t *to, uint64_t value);

/* `to` is the address of a pointer of any type. */
void atlas_store_pointer(void *to, const void *value);

/* Declare plain stores, already made, to memory that no rollback can make reachable, such as a new
 * object. They are durable before this thread's present section, or else its next, is stable. */
void atlas_flush_fresh(const void *address, size_t size);

/* Inspection. */

struct atlas_usage {
    size_t objects; /* allocated and not yet really freed; the library keeps none of its own */
    size_t bytes;   /* their usable sizes */
};

/* Zero if the allocator's free lists cannot be read; atlas_check then says why. */
struct atlas_usage atlas_usage(void);

/* NULL, or the invariant of the log or the allocator that is broken. */
const char *atlas_check(void);

#ifdef __cplusplus
}
#endif

#endif
