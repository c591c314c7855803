#include "intercept/libc_paths.h"

#include "base/escape.h"
#include "base/reply.h"
#include "base/setup.h"
#include "emulate/access.h"
#include "emulate/descriptors.h"
#include "emulate/direct_io.h"
#include "emulate/mappings.h"
#include "intercept/interceptors.h"
#include "record/hook_filter.h"
#include "sandbox/files.h"
#include "sandbox/resettable.h"
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define RESOLVE(path) paths_resolve(path, (char[PATH_MAX]){""})

static bool redirected;

bool paths_were_redirected(void) {
    return redirected;
}

/* What follows `directory` in a path that is in it, or NULL. */
static const char *within(const char *directory, const char *path) {
    size_t length = strlen(directory);
    bool inside = length && !strncmp(path, directory, length) && strchr("/", path[length]);
    return inside ? path + length : NULL;
}

/* A parent of the redirected directory that this machine lacks seems to be there, and is not made.
 */
const char *paths_resolve(const char *path, char *buffer) {
    if (!path) { /* Rust's library calls statx like this, to see whether the kernel has it */
        return NULL;
    }
    if (mode == MODE_CHECK) {
        access_read(path, strlen(path) + 1);
    }
    if (within("/proc", path) && strstr(path, "maps")) {
        mappings_drop_parked();
    }
    const char *rest = within(setup()->redirect, path);
    if (!rest) {
        return within(path, setup()->redirect) && access(path, F_OK) != 0 ? files_heap_directory()
                                                                          : path;
    }
    redirected = true;
    snprintf(buffer, PATH_MAX, "%s%s", files_heap_directory(), rest);
    return buffer;
}

static int changed(int result) {
    if (result >= 0) {
        after_file_change();
    } else if (errno == ENOSPC) {
        files_require_room();
    }
    return result;
}

/* No crash touches a file outside the heap's directory, and nothing puts it back. If recovery reads
 * one that the target can have written, it may find there what a real crash would have lost. */
int paths_note_opened(int descriptor, int flags) {
    static const char *const never_state[] = {"/proc/*", "/sys/*", NULL};
    struct stat status;
    char link[32];
    char path[PATH_MAX] = "";
    if (descriptor < 0 || mode != MODE_CHECK || is_attached() || (flags & O_ACCMODE) == O_WRONLY ||
        descriptors_stat(descriptor, &status) != 0 || !S_ISREG(status.st_mode) ||
        files_identify(&status) != NO_FILE) {
        return descriptor;
    }
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    bool written = (flags & O_ACCMODE) == O_RDWR || files_changed_in_this_run(&status);
    if (written && status.st_size && readlink(link, path, sizeof path - 1) > 0 &&
        !within(files_heap_directory(), path) && !name_is_among(path, never_state)) {
        reply_add_caveat(CAVEAT_OUTSIDE_FILE);
        reply_name_cause(CAVEAT_OUTSIDE_FILE, path);
    }
    return descriptor;
}

static int open_buffered(int directory, const char *name, int flags, va_list arguments) {
    char buffer[PATH_MAX];
    bool creates = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE;
    mode_t permissions = creates ? va_arg(arguments, mode_t) : 0;
    const char *path = paths_resolve(name, buffer);
    if (!path) {
        errno = EFAULT;
        return -1;
    }
    if ((flags & O_TMPFILE) == O_TMPFILE &&
        (*path != '/' || within(files_heap_directory(), path))) {
        errno = EOPNOTSUPP; /* as on many file systems: a file with no name cannot be followed */
        return -1;
    }
    if (!(flags & (O_EXCL | O_TRUNC))) {
        int descriptor = descriptors_unpark(path, flags);
        if (descriptor >= 0) {
            return descriptor;
        }
        descriptor = openat(directory, path, flags & ~O_CREAT, permissions);
        if (descriptor >= 0 || !creates) {
            return descriptors_note(descriptor, *path == '/' ? path : NULL, flags);
        }
    }
    before_file_change();
    int opened = changed(descriptors_note(openat(directory, path, flags, permissions), NULL, 0));
    struct stat status;
    if (opened >= 0 && (flags & O_TRUNC) && fstat(opened, &status) == 0) {
        after_truncation(&status);
    }
    return opened;
}

static int open_in(int directory, const char *name, int flags, va_list arguments) {
    int descriptor = open_buffered(directory, name, flags & ~O_DIRECT, arguments);
    if (descriptor >= 0 && (flags & O_DIRECT)) {
        descriptors_note_use(descriptor);
        direct_set_flags(descriptor, flags);
    }
    return paths_note_opened(descriptor, flags);
}

static int on_openat(int directory, const char *path, int flags, ...) {
    va_list arguments;
    va_start(arguments, flags);
    int descriptor = open_in(directory, path, flags, arguments);
    va_end(arguments);
    return descriptor;
}

static int on_open(const char *path, int flags, ...) {
    va_list arguments;
    va_start(arguments, flags);
    int descriptor = open_in(AT_FDCWD, path, flags, arguments);
    va_end(arguments);
    return descriptor;
}

static int on_creat(const char *path, mode_t permissions) {
    return on_open(path, O_CREAT | O_WRONLY | O_TRUNC, permissions);
}

static DIR *on_opendir(const char *path) {
    DIR *directory = opendir(RESOLVE(path));
    descriptors_note_stream(directory != NULL);
    return directory;
}

static DIR *on_fdopendir(int descriptor) {
    DIR *directory = fdopendir(descriptor);
    if (directory) {
        descriptors_forget(descriptor); /* closedir closes it */
        descriptors_note_stream(1);
    }
    return directory;
}

static int on_closedir(DIR *directory) {
    descriptors_note_stream(-1);
    return closedir(directory);
}

static int on_scandir(const char *path, struct dirent ***entries,
                      int (*filter)(const struct dirent *),
                      int (*compare)(const struct dirent **, const struct dirent **)) {
    return scandir(RESOLVE(path), entries, filter, compare);
}

static int on_chdir(const char *path) {
    forbid_reset();
    return chdir(RESOLVE(path));
}

static int on_stat(const char *path, struct stat *result) {
    char buffer[PATH_MAX];
    return stat(paths_resolve(path, buffer), result);
}

static int on_lstat(const char *path, struct stat *result) {
    return lstat(RESOLVE(path), result);
}

static int on_fstatat(int directory, const char *path, struct stat *result, int flags) {
    return fstatat(directory, RESOLVE(path), result, flags);
}

static int on_statvfs(const char *path, struct statvfs *result) {
    return statvfs(RESOLVE(path), result);
}

static int on_statfs(const char *path, struct statfs *result) {
    return statfs(RESOLVE(path), result);
}

static int on_statx(int directory, const char *path, int flags, unsigned mask,
                    struct statx *result) {
    return statx(directory, RESOLVE(path), flags, mask, result);
}

static int on_faccessat(int directory, const char *path, int how, int flags) {
    return faccessat(directory, RESOLVE(path), how, flags);
}

static int on_access(const char *path, int how) {
    char buffer[PATH_MAX];
    return access(paths_resolve(path, buffer), how);
}

static char *on_realpath(const char *path, char *result) {
    return realpath(RESOLVE(path), result);
}

static int on_chmod(const char *path, mode_t permissions) {
    return chmod(RESOLVE(path), permissions);
}

static int on_truncate(const char *path, off_t size) {
    before_file_change();
    int result = changed(truncate(RESOLVE(path), size));
    struct stat status;
    if (result == 0 && stat(RESOLVE(path), &status) == 0) {
        after_truncation(&status);
    }
    return result;
}

static int on_mkdirat(int directory, const char *path, mode_t permissions) {
    before_file_change();
    return changed(mkdirat(directory, RESOLVE(path), permissions));
}

static int on_mkdir(const char *path, mode_t permissions) {
    return on_mkdirat(AT_FDCWD, path, permissions);
}

static int on_unlinkat(int directory, const char *path, int flags) {
    before_file_change();
    return changed(unlinkat(directory, RESOLVE(path), flags));
}

static int on_unlink(const char *path) {
    return on_unlinkat(AT_FDCWD, path, 0);
}

static int on_rmdir(const char *path) {
    return on_unlinkat(AT_FDCWD, path, AT_REMOVEDIR);
}

static int on_remove(const char *path) {
    before_file_change();
    return changed(remove(RESOLVE(path)));
}

static int on_renameat2(int from, const char *old, int to, const char *new, unsigned flags) {
    before_file_change();
    return changed(renameat2(from, RESOLVE(old), to, RESOLVE(new), flags));
}

static int on_renameat(int from, const char *old, int to, const char *new) {
    return on_renameat2(from, old, to, new, 0);
}

static int on_rename(const char *old, const char *new) {
    return on_renameat(AT_FDCWD, old, AT_FDCWD, new);
}

static int on_linkat(int from, const char *old, int to, const char *new, int flags) {
    before_file_change();
    return changed(linkat(from, RESOLVE(old), to, RESOLVE(new), flags));
}

static int on_link(const char *old, const char *new) {
    return on_linkat(AT_FDCWD, old, AT_FDCWD, new, 0);
}

/* An image holds no symbolic links, so a recovery would miss one, through no fault of its own. */
static int on_symlinkat(const char *destination, int directory, const char *name) {
    char buffer[PATH_MAX];
    const char *path = paths_resolve(name, buffer);
    if (path && mode == MODE_RECORD && !is_attached() &&
        (*path != '/' || within(files_heap_directory(), path))) {
        give_up(TROUBLE_UNFOLLOWED,
                "it calls symlink, and an image of its heap cannot hold a symbolic link");
    }
    before_file_change();
    return changed(symlinkat(destination, directory, path));
}

static int on_symlink(const char *destination, const char *name) {
    return on_symlinkat(destination, AT_FDCWD, name);
}

static int on_mkostemp(char *template, int flags) {
    static const char pattern[] = "XXXXXX";
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s", RESOLVE(template));
    before_file_change();
    int descriptor = mkostemp(path, flags);
    if (descriptor >= 0) {
        strcpy(template + strlen(template) - strlen(pattern),
               path + strlen(path) - strlen(pattern));
    }
    return changed(descriptors_note(descriptor, NULL, 0));
}

static int on_mkstemp(char *template) {
    return on_mkostemp(template, 0);
}

const struct interceptor path_interceptors[] = {
    {"open", on_open},
    {"open64", on_open},
    {"__open_2", on_open},
    {"__open64_2", on_open},
    {"__openat_2", on_openat},
    {"__openat64_2", on_openat},
    {"__realpath_chk", on_realpath},
    {"symlink", on_symlink},
    {"symlinkat", on_symlinkat},
    {"openat", on_openat},
    {"openat64", on_openat},
    {"creat", on_creat},
    {"creat64", on_creat},
    {"opendir", on_opendir},
    {"fdopendir", on_fdopendir},
    {"closedir", on_closedir},
    {"stat", on_stat},
    {"stat64", on_stat},
    {"lstat", on_lstat},
    {"lstat64", on_lstat},
    {"fstatat", on_fstatat},
    {"fstatat64", on_fstatat},
    {"statvfs", on_statvfs},
    {"statvfs64", on_statvfs},
    {"access", on_access},
    {"realpath", on_realpath},
    {"chmod", on_chmod},
    {"truncate", on_truncate},
    {"truncate64", on_truncate},
    {"mkdir", on_mkdir},
    {"mkdirat", on_mkdirat},
    {"unlink", on_unlink},
    {"unlinkat", on_unlinkat},
    {"rmdir", on_rmdir},
    {"remove", on_remove},
    {"rename", on_rename},
    {"renameat", on_renameat},
    {"renameat2", on_renameat2},
    {"link", on_link},
    {"mkstemp", on_mkstemp},
    {"mkstemp64", on_mkstemp},
    {"mkostemp", on_mkostemp},
    {"mkostemp64", on_mkostemp},
    {"linkat", on_linkat},
    {"scandir", on_scandir},
    {"scandir64", on_scandir},
    {"chdir", on_chdir},
    {"statfs", on_statfs},
    {"statfs64", on_statfs},
    {"statx", on_statx},
    {"faccessat", on_faccessat},
    {NULL, NULL},
};
