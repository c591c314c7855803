#include "nodes.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "log.h"

enum {
    OPEN_DIRECTORIES = 16,
    READER_SLOTS = 31
};

struct identity {
    uint64_t inode, device, born_seconds, born_ns;
};

struct known {
    struct identity identity;
    uint32_t node;
};

static struct reader {
    uint32_t node;
    int descriptor;
} readers[READER_SLOTS];

static void *tree;
static uint32_t node_count;
static uint64_t device;
static size_t directory_length;

static struct identity identity_of(const struct statx *status) {
    bool has_birth = status->stx_mask & STATX_BTIME;
    return (struct identity){
        status->stx_ino, (uint64_t)status->stx_dev_major << 32 | status->stx_dev_minor,
        has_birth * status->stx_btime.tv_sec, has_birth * status->stx_btime.tv_nsec};
}

static int compare(const void *one, const void *other) {
    return memcmp(one, other, sizeof(struct identity));
}

static struct known *find(const struct statx *status) {
    struct identity identity = identity_of(status);
    struct known **found = tfind(&identity, &tree, compare);
    return found ? *found : NULL;
}

static void remember(const struct look *look, uint32_t node) {
    struct known *known = find(&look->status);
    if (!known) {
        known = run_resize(NULL, sizeof *known);
        known->identity = identity_of(&look->status);
        tsearch(known, &tree, compare);
    }
    known->node = node;
}

struct look nodes_look(int directory, const char *path, int flags) {
    struct look look = {0};
    look.exists = !statx(directory, path, flags, STATX_BASIC_STATS | STATX_BTIME, &look.status);
    struct known *known = look.exists ? find(&look.status) : NULL;
    look.node = known ? known->node : NO_NODE;
    return look;
}

static int note_found(const char *path, const struct stat *status, int kind, struct FTW *place) {
    (void)status, (void)kind;
    struct look look = nodes_look(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW);
    if (!look.node && !S_ISSOCK(look.status.stx_mode)) {
        remember(&look, ++node_count);
        log_add_text((struct record){.kind = RECORD_FOUND, .node = node_count},
                     path + directory_length + !!place->level);
    }
    device = place->level ? device : identity_of(&look.status).device;
    return 0;
}

static void close_reader(struct reader *reader) {
    if (reader->node) {
        close(reader->descriptor);
    }
    reader->node = NO_NODE;
}

void nodes_begin(const char *directory, const char *output) {
    for (size_t slot = 0; slot < READER_SLOTS; slot++) {
        close_reader(&readers[slot]);
    }
    tdestroy(tree, free);
    tree = NULL;
    node_count = 0;
    directory_length = strlen(directory);
    nftw(directory, note_found, OPEN_DIRECTORIES, FTW_PHYS);
    struct look look = nodes_look(AT_FDCWD, output, 0);
    remember(&look, OUTPUT_NODE);
}

uint32_t nodes_add(const struct look *look, const char *link_target) {
    remember(look, ++node_count);
    log_add_text((struct record){.kind = RECORD_NEW, .node = node_count, look->status.stx_mode},
                 link_target);
    return node_count;
}

void nodes_forget(const struct look *look) {
    if (look->node) {
        remember(look, NO_NODE);
    }
}

bool nodes_share_device(const struct look *look) {
    return look->exists && identity_of(&look->status).device == device;
}

int nodes_open(const char *path, int flags) {
    struct stat status;
    int descriptor = open(path, flags | O_CLOEXEC);
    if (descriptor < 0 && errno == EACCES && !stat(path, &status)) {
        chmod(path, S_IRUSR | S_IWUSR);
        descriptor = open(path, flags | O_CLOEXEC);
        chmod(path, status.st_mode);
    }
    if (descriptor < 0 && errno != ENOENT) { /* or its process has just been killed */
        run_end("trouble one of its files cannot be opened: %s", strerror(errno));
    }
    return descriptor;
}

int nodes_reader(uint32_t node, const char *path) {
    struct reader *reader = &readers[node % READER_SLOTS];
    if (reader->node != node || reader->descriptor < 0) {
        close_reader(reader);
        *reader = (struct reader){node, nodes_open(path, O_RDONLY)};
    }
    return reader->descriptor;
}
