/* Allocates, frees, reads and writes objects. A thread sees the committed data, with its own
 * uncommitted changes laid over it. */
#include <string.h>

#include "home.h"
#include "isolation.h"
#include "map.h"
#include "thread.h"
#include "transaction.h"

static uint64_t least(uint64_t one, uint64_t other) {
    return one < other ? one : other;
}

/* How much of a range lies in the room of its first piece. */
static uint64_t first_part(uint64_t home, uint64_t size) {
    return least(size, ls_piece_home(home) + ls_piece_room(home) - home);
}

static void lay_updates_over(const struct ls_entries *updates, uint64_t home, char *to,
                             uint64_t end) {
    size_t index = ls_entries_seek(updates, ls_piece_home(home));
    for (; index < updates->count && updates->items[index].home < end; index++) {
        const struct ls_entry *update = &updates->items[index];
        uint64_t first = update->home > home ? update->home : home;
        uint64_t past = least(update->home + update->length, end);
        if (first < past) {
            memcpy(to + (first - home), update->data + (first - update->home), past - first);
        }
    }
}

/* Like ls_map_read. */
static uint64_t read_part(struct ls_thread *thread, uint64_t home, char *to, uint64_t length) {
    uint64_t piece = ls_piece_home(home);
    const struct ls_entry *fresh = ls_entries_find(&thread->pending[LS_ALLOCATIONS], piece);
    if (fresh != NULL) {
        length = least(length, fresh->length - least(fresh->length, home - piece));
        if (to != NULL && length != 0) {
            memcpy(to, fresh->data + (home - piece), length);
        }
        return length;
    }
    if (ls_entries_find(&thread->pending[LS_TOMBSTONES], piece) != NULL) {
        return 0;
    }
    length = thread->reads.is_kept ? ls_isolation_read(thread, home, to, length)
                                   : ls_map_read(thread, home, to, length);
    if (to != NULL) {
        lay_updates_over(&thread->pending[LS_UPDATES], home, to, home + length);
    }
    return length;
}

/* Returns how many bytes are allocated from `home` on, up to `size` and within one object. */
static uint64_t read_range(struct ls_thread *thread, uint64_t home, char *to, uint64_t size) {
    size = least(size, ls_slot_bytes(home) - home % ls_slot_bytes(home));
    uint64_t done = 0;
    while (done < size) {
        uint64_t part = first_part(home + done, size - done);
        uint64_t found = read_part(thread, home + done, to != NULL ? to + done : NULL, part);
        done += found;
        if (found < part) {
            break;
        }
    }
    return done;
}

/* After a conflict, nothing seems to be allocated. */
static int refuse(const struct ls_thread *thread) {
    return ls_fail(thread->reads.has_conflict ? EAGAIN : EINVAL);
}

static uint64_t unless_conflict(const struct ls_thread *thread, uint64_t value) {
    if (thread->reads.has_conflict) {
        errno = EAGAIN;
        return 0;
    }
    return value;
}

int ls_read(struct ls_heap *heap, uint64_t home, void *to, size_t size) {
    struct ls_thread *thread = ls_this_thread(heap);
    bool is_read = ls_is_object_address(home) && read_range(thread, home, to, size) == size;
    return is_read ? 0 : refuse(thread);
}

size_t ls_size(struct ls_heap *heap, uint64_t object) {
    struct ls_thread *thread = ls_this_thread(heap);
    uint64_t size = ls_starts_object(object) ? read_range(thread, object, NULL, UINT64_MAX) : 0;
    return unless_conflict(thread, size);
}

static void write_part(struct ls_thread *thread, uint64_t home, const char *from, uint64_t length) {
    struct ls_entry *fresh = ls_entries_find(&thread->pending[LS_ALLOCATIONS], ls_piece_home(home));
    if (fresh != NULL) {
        memcpy(fresh->data + (home - fresh->home), from, length);
    } else {
        ls_entries_merge(&thread->pending[LS_UPDATES], home, from, length);
    }
}

int ls_write(struct ls_heap *heap, uint64_t home, const void *from, size_t size) {
    struct ls_thread *thread = ls_this_thread(heap);
    if (!thread->in_transaction || !ls_is_object_address(home) ||
        read_range(thread, home, NULL, size) != size) {
        return refuse(thread);
    }
    for (uint64_t done = 0, part; done < size; done += part) {
        part = first_part(home + done, size - done);
        write_part(thread, home + done, (const char *)from + done, part);
    }
    return 0;
}

static void add_entry(struct ls_entries *list, uint64_t home, uint64_t length) {
    ls_entries_insert(list, ls_entries_seek(list, home), home, length);
}

uint64_t ls_alloc(struct ls_heap *heap, size_t size) {
    struct ls_thread *thread = ls_this_thread(heap);
    bool is_valid = thread->in_transaction && size != 0;
    uint64_t object = is_valid ? ls_home_take(heap, size) : 0;
    if (object == 0) {
        errno = is_valid ? ENOMEM : EINVAL;
        return 0;
    }
    for (uint64_t done = 0; done < size; done += LS_PIECE_BYTES) {
        uint64_t length = least(size - done, LS_PIECE_BYTES);
        add_entry(&thread->pending[LS_ALLOCATIONS], object + done, length);
    }
    return object;
}

/* An object that never reached a log needs no tombstone. */
static void take_back(struct ls_thread *thread, uint64_t object, uint64_t size) {
    struct ls_entries *pieces = &thread->pending[LS_ALLOCATIONS];
    size_t first = ls_entries_seek(pieces, object);
    size_t past = ls_entries_seek(pieces, object + size);
    for (size_t index = past; index-- > first;) {
        ls_home_release(thread->heap, pieces->items[index].home, pieces->items[index].length);
    }
    ls_entries_remove(pieces, first, past - first);
}

int ls_free(struct ls_heap *heap, uint64_t object) {
    struct ls_thread *thread = ls_this_thread(heap);
    uint64_t size = ls_size(heap, object);
    if (!thread->in_transaction || size == 0) {
        return refuse(thread);
    }
    if (ls_entries_find(&thread->pending[LS_ALLOCATIONS], object) != NULL) {
        take_back(thread, object, size);
        return 0;
    }
    struct ls_entries *updates = &thread->pending[LS_UPDATES];
    size_t first = ls_entries_seek(updates, object);
    ls_entries_remove(updates, first, ls_entries_seek(updates, object + size) - first);
    for (uint64_t done = 0; done < size; done += LS_PIECE_BYTES) {
        add_entry(&thread->pending[LS_TOMBSTONES], object + done, 0);
    }
    return 0;
}

uint64_t ls_get_root(struct ls_heap *heap) {
    struct ls_thread *thread = ls_this_thread(heap);
    uint64_t root;
    uint64_t found = read_range(thread, LS_ROOT_HOME, (char *)&root, sizeof root);
    return unless_conflict(thread, found == sizeof root ? root : 0);
}

int ls_set_root(struct ls_heap *heap, uint64_t root) {
    struct ls_thread *thread = ls_this_thread(heap);
    if (!thread->in_transaction) {
        return ls_fail(EINVAL);
    }
    ls_entries_merge(&thread->pending[LS_ALLOCATIONS], LS_ROOT_HOME, (char *)&root, sizeof root);
    return 0;
}
