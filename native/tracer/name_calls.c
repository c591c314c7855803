#include "name_calls.h"

#include <fcntl.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "log.h"
#include "open_pages.h"

struct entry {
    char path[FULL_PATH_BYTES];
    const char *name;
    int descriptor; /* of the directory */
    struct look directory;
    struct look before;
};

static void path_at(const struct call *call, int place, char path[FULL_PATH_BYTES]) {
    int index = place % FROM_DIRECTORY;
    int directory = place >= FROM_DIRECTORY ? (int)call->arguments[index - 1] : AT_FDCWD;
    thread_path(call->thread, directory, call->arguments[index], path);
}

/* Cuts its path into a directory and a name. */
static void find_entry(struct entry *entry) {
    char *end = entry->path + strlen(entry->path);
    while (end[-1] == '/') {
        *--end = 0;
    }
    char *slash = strrchr(entry->path, '/');
    *slash = 0;
    entry->name = slash + 1;
    entry->descriptor = open(*entry->path ? entry->path : "/", O_PATH | O_CLOEXEC);
    entry->directory = nodes_look(entry->descriptor, "", AT_EMPTY_PATH);
    entry->before = nodes_look(entry->descriptor, entry->name, AT_SYMLINK_NOFOLLOW);
}

static void log_name(const struct entry *entry, uint32_t before, uint32_t after) {
    if (before != after) {
        log_add_text(
            (struct record){.kind = RECORD_NAME, .node = entry->directory.node, before, after},
            entry->name);
    }
}

static void log_entry(const struct entry *entry, bool is_new) {
    struct look after = nodes_look(entry->descriptor, entry->name, AT_SYMLINK_NOFOLLOW);
    bool counts = after.exists && !S_ISSOCK(after.status.stx_mode);
    if (!entry->directory.node) {
        is_new ? nodes_forget(&after) : (void)0;
        return;
    }
    if (counts && is_new) {
        char target[PATH_MAX];
        ssize_t size = readlinkat(entry->descriptor, entry->name, target, sizeof target - 1);
        target[size < 0 ? 0 : size] = 0;
        after.node = nodes_add(&after, target);
    } else if (counts && (!after.node || after.node == OUTPUT_NODE)) {
        run_end("trouble it moves or links \"%s\" into {dir} from outside, where its writes and "
                "syncs are not followed. Have it make that file under {dir}",
                entry->name);
    }
    log_name(entry, entry->before.node, after.node);
}

static bool follow(const struct call *call, const int *places, size_t count, bool is_new) {
    struct entry entries[2];
    bool matters = false;
    for (size_t index = 0; index < count; index++) {
        path_at(call, places[index], entries[index].path);
        find_entry(&entries[index]);
        matters |= entries[index].directory.node ||
                   (is_new && nodes_share_device(&entries[index].directory));
    }
    if (matters) {
        open_pages_compare();
    }
    bool is_done = matters && thread_finish(call) == 0;
    log_begin_operation(call->name);
    for (size_t index = 0; index < count; index++) {
        if (is_done) {
            log_entry(&entries[index], is_new);
        }
        close(entries[index].descriptor);
    }
    return matters;
}

bool on_create(const struct call *call, int place) {
    return follow(call, &place, 1, true);
}

bool on_name(const struct call *call, int place) {
    return follow(call, &place, 1, false);
}

bool on_rename(const struct call *call, int place) {
    int places[] = {place, place + (place >= FROM_DIRECTORY ? 2 : 1)};
    return follow(call, places, COUNT(places), false);
}

/* The descriptor shows where the file came to be, even at the end of a link that dangled. */
static void log_created(const struct call *call, int number, bool has_name) {
    struct descriptor made = thread_descriptor(call->thread, number);
    struct entry entry;
    ssize_t size = nodes_share_device(&made.look) ? readlink(made.path, entry.path, PATH_MAX) : 0;
    if (size <= 0 || entry.path[0] != '/') {
        return;
    }
    entry.path[size] = 0;
    find_entry(&entry);
    close(entry.descriptor);
    if (entry.directory.node) {
        log_begin_operation("create");
        uint32_t node = nodes_add(&made.look, "");
        log_name(&entry, NO_NODE, has_name ? node : NO_NODE);
    } else {
        nodes_forget(&made.look);
    }
}

bool on_open(const struct call *call, int place) {
    char path[FULL_PATH_BYTES];
    uint64_t flags = call->arguments[place % FROM_DIRECTORY + 1];
    if (call->number == SYS_openat2) {
        thread_read(call->thread, call->arguments[2], &flags, sizeof flags);
    }
    flags = call->number == SYS_creat ? O_CREAT | O_TRUNC : flags;
    path_at(call, place, path);
    struct look before = nodes_look(AT_FDCWD, path, 0);
    bool is_nameless = (flags & O_TMPFILE) == O_TMPFILE;
    bool creates = is_nameless || (flags & O_CREAT && !before.exists);
    bool empties = flags & O_TRUNC && before.node && before.node != OUTPUT_NODE &&
                   S_ISREG(before.status.stx_mode) && before.status.stx_size;
    if (!creates && !empties) {
        return false;
    }
    open_pages_compare();
    long number = thread_finish(call);
    if (number >= 0 && creates) {
        log_created(call, number, !is_nameless);
    } else if (number >= 0 && !nodes_look(AT_FDCWD, path, 0).status.stx_size) {
        log_begin_operation("O_TRUNC");
        log_add((struct record){.kind = RECORD_RESIZE, .node = before.node}, NULL);
    }
    return true;
}

bool on_chmod(const struct call *call, int place) {
    char path[FULL_PATH_BYTES];
    if (call->number == SYS_fchmod) {
        strcpy(path, thread_descriptor(call->thread, call->arguments[place]).path);
    } else {
        path_at(call, place, path);
    }
    struct look before = nodes_look(AT_FDCWD, path, 0);
    if (!before.node || before.node == OUTPUT_NODE) {
        return false;
    }
    open_pages_compare();
    thread_finish(call);
    struct look after = nodes_look(AT_FDCWD, path, 0);
    if (after.exists && after.status.stx_mode != before.status.stx_mode) {
        log_begin_operation(call->name);
        log_add((struct record){.kind = RECORD_MODE, .node = before.node, after.status.stx_mode},
                NULL);
    }
    return true;
}
