/* Checkpoints of a pointerish heap. */
#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "pma_checkpoint.h"
#include "pointerish_support.h"
#include "snapshot.h"

/* Creation takes checkpoint 1, so after one more this is the current snapshot. */
#define SECOND_SNAPSHOT "snapshot.0"

enum {
    OBJECT_BYTES = 40 * KIB
};

static int syncs_until_failure; /* 0 for never */

/* Stands in for the C library's, to fail on demand. */
int fdatasync(int file) {
    if (syncs_until_failure > 0 && --syncs_until_failure == 0) {
        errno = ENOSPC;
        return -1;
    }
    return fsync(file);
}

static void open_here(void) {
    EXPECT(pma_checkpoint_open(".", HEAP_BYTES + 1) == 0);
}

/* Replace the root, which leaves a free block before or after it. */
static void set_version(unsigned char version) {
    void *old = pma_get_root();
    pma_set_root(memset(pma_malloc(OBJECT_BYTES), version, OBJECT_BYTES));
    pma_free(old);
}

static void expect_version(unsigned char version) {
    open_here();
    EXPECT(pma_check() == NULL && count_objects() == 1);
    EXPECT(is_filled(pma_get_root(), OBJECT_BYTES, version));
}

static void save_version_one(void) {
    open_here();
    set_version(1);
    EXPECT(pma_checkpoint_close() == 0);
}

static uint64_t swap_word(const char *path, size_t offset, uint64_t value) {
    uint64_t old;
    int file = open(path, O_RDWR);
    EXPECT(pread(file, &old, sizeof old, (off_t)offset) == sizeof old);
    EXPECT(pwrite(file, &value, sizeof value, (off_t)offset) == sizeof value && close(file) == 0);
    return old;
}

static void death_returns_to_the_last_checkpoint(void) {
    for (unsigned char version = 1; version <= 3; version++) {
        pid_t child = fork();
        if (child == 0) {
            open_here();
            for (unsigned char count = 1; count <= version; count++) {
                set_version(count);
                EXPECT(pma_checkpoint() == 0);
            }
            set_version(UCHAR_MAX);
            _exit(0);
        }
        int status;
        EXPECT(child > 0 && waitpid(child, &status, 0) == child && status == 0);
        expect_version(version);
        EXPECT(pma_checkpoint_close() == 0);
    }
}

static void snapshots_alone_are_enough(void) {
    save_version_one();
    EXPECT(unlink("working.pma") == 0);
    expect_version(1);
}

static void free_space_is_not_copied(void) {
    save_version_one();
    struct stat status;
    EXPECT(stat(SECOND_SNAPSHOT, &status) == 0 && status.st_size < OBJECT_BYTES + 2 * KIB);
}

static void damaged_snapshots_are_refused(void) {
    size_t first_range = sizeof(struct snapshot_header);
    size_t offsets[] = {
        offsetof(struct snapshot_header, sequence),
        offsetof(struct snapshot_header, magic),
        offsetof(struct snapshot_header, end),
        first_range + offsetof(struct snapshot_range, offset),
        first_range + offsetof(struct snapshot_range, size),
        first_range + sizeof(struct snapshot_range) + offsetof(struct header, magic),
        first_range + sizeof(struct snapshot_range) + offsetof(struct header, bound),
    };
    save_version_one();
    struct stat status;
    EXPECT(stat(SECOND_SNAPSHOT, &status) == 0);
    size_t last_range = (size_t)status.st_size - WORD_BYTES - sizeof(struct snapshot_range);
    size_t count = sizeof offsets / sizeof offsets[0];
    for (size_t index = 0; index <= count; index++) {
        size_t offset = index < count ? offsets[index] : last_range;
        uint64_t old = swap_word(SECOND_SNAPSHOT, offset, 2 * HEAP_BYTES);
        EXPECT(pma_checkpoint_open(".", HEAP_BYTES) == -1 && errno == EINVAL);
        EXPECT(swap_word(SECOND_SNAPSHOT, offset, old) == 2 * HEAP_BYTES);
    }
    expect_version(1);
}

static void a_missing_snapshot_is_refused(void) {
    save_version_one();
    save_version_one();
    EXPECT(unlink("snapshot.1") == 0);
    EXPECT(pma_checkpoint_open(".", HEAP_BYTES) == -1 && errno == EINVAL);
}

static void a_missing_snapshot_is_not_taken_for_a_new_heap(void) {
    save_version_one();
    EXPECT(unlink("snapshot.0") == 0);
    EXPECT(pma_checkpoint_open(".", HEAP_BYTES) == -1 && errno == EINVAL);
    EXPECT(unlink("snapshot.1") == 0);
    EXPECT(pma_checkpoint_open(".", HEAP_BYTES) == -1 && errno == EINVAL);
    EXPECT(access("snapshot.0", F_OK) != 0);
}

static void a_damaged_heap_is_not_saved(void) {
    save_version_one();
    open_here();
    block_of(pma_get_root())->anext = 0;
    EXPECT(pma_checkpoint_close() == -1 && errno == EINVAL);
    expect_version(1);
}

static void a_failed_write_keeps_the_last_checkpoint(void) {
    save_version_one();
    open_here();
    set_version(2);
    struct rlimit unlimited;
    EXPECT(getrlimit(RLIMIT_FSIZE, &unlimited) == 0 && signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
    EXPECT(setrlimit(RLIMIT_FSIZE, &(struct rlimit){OBJECT_BYTES / 2, unlimited.rlim_max}) == 0);
    EXPECT(pma_checkpoint_close() == -1 && errno == EFBIG);
    EXPECT(setrlimit(RLIMIT_FSIZE, &unlimited) == 0);
    expect_version(1);
}

static void a_failed_sync_stops_all_checkpoints(void) {
    save_version_one();
    open_here();
    set_version(2);
    syncs_until_failure = 1;
    EXPECT(pma_checkpoint() == -1 && errno == ENOSPC);
    EXPECT(pma_checkpoint_close() == -1 && errno == EIO);
    expect_version(1);
    EXPECT(pma_checkpoint() == 0);
}

static void misuse_is_refused(void) {
    char long_name[PATH_MAX] = {0};
    memset(long_name, 'x', sizeof long_name - 1);
    EXPECT(pma_checkpoint() == -1 && pma_checkpoint_close() == -1 && errno == EINVAL);
    EXPECT(pma_checkpoint_open(long_name, HEAP_BYTES) == -1 && errno == ENAMETOOLONG);
    EXPECT(pma_checkpoint_open("missing", HEAP_BYTES) == -1 && errno == ENOENT);
    EXPECT(pma_checkpoint_open(".", 1) == -1 && failed_with(PMA_BAD_FILE_SIZE));
    open_here();
    EXPECT(pma_checkpoint_open(".", HEAP_BYTES) == -1 && errno == EBUSY);
    EXPECT(pma_checkpoint_close() == 0);
}

static const struct test_case cases[] = {
    {"death_returns_to_the_last_checkpoint", death_returns_to_the_last_checkpoint},
    {"snapshots_alone_are_enough", snapshots_alone_are_enough},
    {"free_space_is_not_copied", free_space_is_not_copied},
    {"damaged_snapshots_are_refused", damaged_snapshots_are_refused},
    {"a_missing_snapshot_is_refused", a_missing_snapshot_is_refused},
    {"a_missing_snapshot_is_not_taken_for_a_new_heap",
     a_missing_snapshot_is_not_taken_for_a_new_heap},
    {"a_damaged_heap_is_not_saved", a_damaged_heap_is_not_saved},
    {"a_failed_write_keeps_the_last_checkpoint", a_failed_write_keeps_the_last_checkpoint},
    {"a_failed_sync_stops_all_checkpoints", a_failed_sync_stops_all_checkpoints},
    {"misuse_is_refused", misuse_is_refused},
    {NULL, NULL},
};

int main(int argc, char **argv) {
    return run_case(cases, argc, argv);
}
