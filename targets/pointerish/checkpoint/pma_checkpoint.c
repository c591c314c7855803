/* Takes and restores checkpoints. It decides which of the two snapshots is current, and orders the
 * writes and syncs so that a crash always leaves one that is whole. */
#include "pma_checkpoint.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "heap.h"
#include "heap_file.h"
#include "snapshot.h"

enum {
    SNAPSHOT_COUNT = 2,
    NAME_BYTES_MAX = 16
};

static struct {
    size_t file_count; /* How many of `files` are open. */
    int files[SNAPSHOT_COUNT];
    uint64_t sequence; /* Of the current snapshot. */
    bool sync_failed;  /* What is on the disk is then unknown, so neither file may be written. */
} store;

static int report(int error) {
    if (error != 0) {
        errno = error;
    }
    return error == 0 ? 0 : -1;
}

static const char *join(char path[PATH_MAX], const char *folder, const char *name) {
    return strcat(strcpy(path, folder), name);
}

static int sync_snapshot(int file) {
    store.sync_failed = fdatasync(file) != 0;
    return store.sync_failed ? errno : 0;
}

static int take_checkpoint(void) {
    if (store.file_count == 0 || store.sync_failed) {
        return store.file_count == 0 ? EINVAL : EIO;
    }
    uint64_t sequence = store.sequence + 1;
    int file = store.files[sequence % SNAPSHOT_COUNT];
    int error = snapshot_write(file);
    if (error == 0) {
        error = sync_snapshot(file); /* The snapshot, before the sequence that vouches for it. */
    }
    if (error == 0) {
        error = snapshot_mark_valid(file, sequence);
    }
    if (error == 0) {
        error = sync_snapshot(file); /* The sequence, before the other snapshot is given up. */
    }
    if (error == 0) {
        store.sequence = sequence;
    }
    return error;
}

static bool has_data(const char *folder, const char *name) {
    char path[PATH_MAX];
    struct stat status;
    return stat(join(path, folder, name), &status) == 0 && status.st_size > 0;
}

/* The first snapshot's name is durable before anything is written. Made anew, it would pass for
 * that of a heap with one checkpoint or none. */
static bool has_lost_first_snapshot(const char *folder) {
    char path[PATH_MAX];
    return (has_data(folder, "/snapshot.1") || has_data(folder, "/working.pma")) &&
           access(join(path, folder, "/snapshot.0"), F_OK) != 0 && errno == ENOENT;
}

static int open_snapshots(const char *folder, struct snapshot_header *headers) {
    static const char *const names[SNAPSHOT_COUNT] = {"/snapshot.0", "/snapshot.1"};
    int error = 0;
    for (size_t index = 0; index < SNAPSHOT_COUNT && error == 0; index++) {
        char path[PATH_MAX];
        int file =
            open(join(path, folder, names[index]), O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
        if (file < 0) {
            return errno;
        }
        store.files[store.file_count++] = file;
        bool is_refused = index == 0 && !heap_file_lock(file); /* One lock stands for the folder. */
        error = is_refused ? errno : snapshot_read_header(file, &headers[index]);
    }
    return error;
}

/* The snapshots' names, before anything rests on their contents. */
static int sync_folder(const char *folder) {
    int file = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (file < 0) {
        return errno;
    }
    int error = fsync(file) == 0 ? 0 : errno;
    close(file);
    return error;
}

/* The first checkpoint fixes the heap's size and address. */
static int create(const char *folder, const char *path, size_t size) {
    int error = sync_folder(folder);
    if (error == 0) {
        error = snapshot_start_empty(path, size);
    }
    return error == 0 ? take_checkpoint() : error;
}

static int recover(const char *folder, size_t size) {
    struct snapshot_header headers[SNAPSHOT_COUNT];
    int error = has_lost_first_snapshot(folder) ? EINVAL : open_snapshots(folder, headers);
    if (error != 0) {
        return error;
    }
    char path[PATH_MAX];
    join(path, folder, "/working.pma");
    size_t current = headers[1].sequence > headers[0].sequence;
    store.sequence = headers[current].sequence;
    if (store.sequence == 0) {
        return create(folder, path, size);
    }
    if (store.sequence % SNAPSHOT_COUNT != current ||
        headers[!current].sequence != store.sequence - 1) {
        return EINVAL;
    }
    /* A sequence that a killed process left in the page cache, before anything rests on it. */
    error = sync_snapshot(store.files[current]);
    return error == 0 ? snapshot_restore(store.files[current], &headers[current], path) : error;
}

static void close_all(void) {
    if (pma_heap.header != NULL) {
        pma_close();
    }
    while (store.file_count > 0) {
        close(store.files[--store.file_count]);
    }
    store.sync_failed = false;
}

int pma_checkpoint_open(const char *folder, size_t size) {
    if (pma_heap.header != NULL || store.file_count > 0) {
        return report(EBUSY);
    }
    int error = strlen(folder) < PATH_MAX - NAME_BYTES_MAX ? recover(folder, size) : ENAMETOOLONG;
    if (error != 0) {
        close_all();
    }
    return report(error);
}

int pma_checkpoint(void) {
    return report(take_checkpoint());
}

int pma_checkpoint_close(void) {
    int error = take_checkpoint();
    if (store.file_count > 0) {
        close_all();
    }
    return report(error);
}
