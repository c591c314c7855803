/* Knows the files, directories and links under test by their inodes, whatever their names. */
#ifndef TRACER_NODES_H
#define TRACER_NODES_H

#include <sys/stat.h>

#include "run.h"

enum {
    NO_NODE = 0,
    OUTPUT_NODE = UINT32_MAX
};

struct look {
    bool exists;
    uint32_t node;
    struct statx status;
};

/* Logs each node under `directory`. `output` may be NULL. */
void nodes_begin(const char *directory, const char *output);

/* `flags` is AT_SYMLINK_NOFOLLOW or 0. If nothing exists there, errno says why. */
struct look nodes_look(int directory, const char *path, int flags);

/* Gives a new inode its number, and logs it. */
uint32_t nodes_add(const struct look *look, const char *link_target);

/* A new inode outside the directory may have the number of one that was removed. */
void nodes_forget(const struct look *look);

bool nodes_share_device(const struct look *look);

/* Opens the file that `path` leads to, even if its mode forbids that. */
int nodes_open(const char *path, int flags);

/* The same for reading, with a descriptor that stays open for the node's next write. */
int nodes_reader(uint32_t node, const char *path);

#endif
