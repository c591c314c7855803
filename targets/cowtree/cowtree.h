/* A key-value store on a copy-on-write B-tree, after MDB-NVM in Kumud Bhandari's thesis.
 *
 * A process has one store open at a time, and it takes the process's Atlas heap. One write
 * transaction and many read transactions run at once. A transaction and its cursors are used by
 * one thread at a time. Opening, closing and inspection need the store to themselves.
 */
#ifndef COWTREE_H
#define COWTREE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    COW_MAX_READERS = 32
};

/* A call that fails changes nothing, and its transaction can go on. */
enum cow_status {
    COW_OK,
    COW_NOT_FOUND,
    COW_FULL, /* no page is free, or readers hold back those that are */
    COW_READ_ONLY,
    COW_TOO_MANY_READERS,
    COW_BAD_ARGUMENT, /* also another geometry than at first */
    COW_NOT_OPEN,
    COW_ALREADY_OPEN,
    COW_OTHER_FORMAT, /* the files are left as they are */
    COW_CORRUPT,
    COW_NO_MEMORY,   /* of the transient kind */
    COW_SYSTEM_ERROR /* see errno, which is EBUSY if another process has the store open */
};

/* Sessions. */

struct cow_geometry {
    uint32_t pages;
    uint32_t page_bytes;  /* a multiple of 64, up to 32,768, with room for 4 entries and 16 bytes */
    uint32_t entry_bytes; /* a multiple of 4, from 16 to 512; a key may have 10 bytes fewer */
};

/* Make a store in `directory`, or open and recover the one that is there. */
enum cow_status cow_open(const char *directory, struct cow_geometry geometry);

/* Every transaction must have ended. */
void cow_close(void);

/* Nonzero if the open store is on persistent memory, mapped with MAP_SYNC. A store in any other
 * files survives the death of its process, but not a power loss. */
int cow_survives_power_loss(void);

/* Transactions. */

struct cow_transaction;

/* It sees the last committed version until it ends, and never waits. */
enum cow_status cow_begin_read(struct cow_transaction **transaction);

/* Waits until no other write transaction is running. */
enum cow_status cow_begin_write(struct cow_transaction **transaction);

/* Both end the transaction. A commit is atomic, and durable on return. */
void cow_commit(struct cow_transaction *transaction);
void cow_abort(struct cow_transaction *transaction);

/* Keys and values. Keys are ordered as by memcmp, a prefix first, and may not be empty. Bytes that
 * the store hands out are valid until the next call on that transaction or on its cursors, and may
 * be passed to that call. */

struct cow_bytes {
    const void *data;
    size_t size;
};

enum cow_status cow_get(struct cow_transaction *transaction, struct cow_bytes key,
                        struct cow_bytes *value);
enum cow_status cow_put(struct cow_transaction *transaction, struct cow_bytes key,
                        struct cow_bytes value);
enum cow_status cow_delete(struct cow_transaction *transaction, struct cow_bytes key);

/* Cursors. One keeps its place by key while its transaction puts and deletes. */

struct cow_cursor;

enum cow_move {
    COW_FIRST,
    COW_LAST,
    COW_NEXT,     /* on a new cursor, the first */
    COW_PREVIOUS, /* on a new cursor, the last */
    COW_SEEK      /* the first key that is not below `*key` */
};

enum cow_status cow_cursor_open(struct cow_transaction *transaction, struct cow_cursor **cursor);
void cow_cursor_close(struct cow_cursor *cursor);

/* Move, and hand out the pair there. After COW_NOT_FOUND the cursor is where it was. */
enum cow_status cow_cursor_get(struct cow_cursor *cursor, enum cow_move move, struct cow_bytes *key,
                               struct cow_bytes *value);

/* Inspection. */

struct cow_census {
    size_t keys;
    size_t depth;
    size_t tree_pages; /* nodes and overflow pages */
    size_t free_pages; /* on the free list */
    size_t lost_pages; /* below the bump pointer, and neither of those */
};

/* NULL, or the invariant that is broken. `census` is complete only after NULL. */
const char *cow_check(struct cow_census *census);

#ifdef __cplusplus
}
#endif

#endif
