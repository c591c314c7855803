/* Ways to create a heap, and to be its only user. */
#include "storage.h"
#include <pthread.h>
#include <sys/file.h>

enum {
    MAGIC = SPARE
};

static char lock_path[PATH_MAX];

static void write_magic(void) {
    heap[MAGIC] = 'm';
    if (!fault("magic-unflushed")) {
        storage_persist(MAGIC, 1); /* before the heap gets its name */
    }
}

static int create(const char *dir, const char *path) {
    char draft[PATH_MAX];
    snprintf(draft, sizeof draft, "%s/draft-XXXXXX", dir);
    heap_file = way("O_TMPFILE") ? open(dir, O_TMPFILE | O_RDWR, 0600) : -1;
    bool nameless = heap_file >= 0;
    if (nameless) {
        snprintf(draft, sizeof draft, "/proc/self/fd/%d", heap_file);
    } else {
        heap_file = way("rename") ? open(draft, O_CREAT | O_TRUNC | O_RDWR, 0600) : mkstemp(draft);
    }
    if (ftruncate(heap_file, HEAP_BYTES) != 0) {
        return -1;
    }
    heap = map_file(NULL, HEAP_BYTES, MAP_SHARED, heap_file, 0);
    write_magic();
    if (nameless) {
        return linkat(AT_FDCWD, draft, AT_FDCWD, path, AT_SYMLINK_FOLLOW);
    }
    return way("link") ? link(draft, path) || unlink(draft) : rename(draft, path);
}

static int open_or_create(const char *dir) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/heap", dir);
    if (access(path, F_OK) != 0) {
        return create(dir, path);
    }
    return map_heap(dir, 0) == 0 && heap[MAGIC] ? 0 : -1;
}

static int open_locked(const char *dir) {
    if (fault("lock-file")) {
        snprintf(lock_path, sizeof lock_path, "%s/lock", dir);
        return open_in(dir, "lock", O_CREAT | O_EXCL) < 0 ? -1 : map_heap(dir, 0);
    }
    struct flock whole = {.l_type = F_WRLCK};
    if (map_heap(dir, 0) != 0) {
        return -1;
    }
    return way("flock") ? flock(heap_file, LOCK_EX | LOCK_NB)
                        : fcntl(heap_file, F_OFD_SETLK, &whole);
}

/* Which of two descriptors takes the lock depends on the image. The other must then be refused. */
static int open_with_either_lock(const char *dir) {
    if (map_heap(dir, 0) != 0) {
        return -1;
    }
    int files[] = {heap_file, open_in(dir, "heap", O_NOFOLLOW)};
    int first = heap[USED_CELLS + CELL_BYTES] != 0;
    bool is_locked = flock(files[first], LOCK_EX | LOCK_NB) == 0;
    bool is_tested = heap[READY_CELLS + 2 * CELL_BYTES];
    return is_locked && (!is_tested || flock(files[!first], LOCK_EX | LOCK_NB) != 0) ? 0 : -1;
}

static const char *first_dir;

static void map_first_dir(void) {
    map_heap(first_dir, 0);
}

static int open_once(const char *dir) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (first_dir) {
        abort();
    }
    first_dir = dir;
    pthread_once(&once, map_first_dir);
    return heap ? 0 : -1;
}

int storage_open(const char *dir, size_t size) {
    (void)size;
    if (way("either-lock")) {
        return open_with_either_lock(dir);
    }
    if (way("once")) {
        return open_once(dir);
    }
    return way("flock") || way("fcntl") ? open_locked(dir) : open_or_create(dir);
}

void storage_close(void) {
    if (*lock_path) {
        unlink(lock_path);
    }
}
