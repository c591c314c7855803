/* Each close makes the calls that the file $SCRIPT lists, one a line, on other files beside the
 * heap. Each recovery from a crash after the last of them adds a line to the file $LOG. That has a
 * listing of those files from before the calls, and a listing of what the recovery finds.
 */
#include "slots.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    TEXT_BYTES = 2048,
    MOST_FILE_BYTES = 4 * PAGE_BYTES
};

struct notes {
    uint64_t is_done;
    char before[TEXT_BYTES];
};

static int top;

void make_durable(const void *address, size_t size) {
    uintptr_t lead = (uintptr_t)address % PAGE_BYTES;
    msync((char *)address - lead, lead + size, MS_SYNC);
}

/* The file's inode, and each run of equal bytes. */
static char *list_file(char *text, int file) {
    static unsigned char bytes[MOST_FILE_BYTES];
    struct stat status;
    ssize_t size = pread(file, bytes, sizeof bytes, 0);
    fstat(file, &status);
    text += sprintf(text, "=%lu", status.st_ino);
    for (ssize_t start = 0, end = 0; start < size; start = end) {
        while (end < size && bytes[end] == bytes[start]) {
            end++;
        }
        text += sprintf(text, ",%d*%zd", bytes[start], end - start);
    }
    return text;
}

static char *list(char *text, const char *folder) {
    DIR *directory = fdopendir(openat(top, folder, O_RDONLY));
    for (struct dirent *entry; (entry = readdir(directory));) {
        char path[PATH_MAX];
        if (entry->d_name[0] == '.' || strcmp(entry->d_name, "heap") == 0) {
            continue;
        }
        snprintf(path, sizeof path, "%s/%s", folder, entry->d_name);
        text += sprintf(text, " %s", path + strlen("./"));
        int file = openat(top, path, O_RDWR);
        text = file < 0 ? list(text, path) : list_file(text, file);
        if (file >= 0) {
            close(file);
        }
    }
    closedir(directory);
    return text;
}

int after_open(void) {
    const struct notes *notes = spare;
    char text[2 * TEXT_BYTES];
    snprintf(text, sizeof text, "%.*s", (int)(strlen(heap_path) - strlen("/heap")), heap_path);
    top = open(text, O_RDONLY);
    if (notes->is_done) {
        char *end = list(text + sprintf(text, "%s|", notes->before), ".");
        int log = open(getenv("LOG"), O_WRONLY | O_APPEND);
        *end++ = '\n';
        if (write(log, text, end - text) < 0 || close(log) != 0) {
            abort();
        }
    }
    return fsync(heap_file) || fsync(top);
}

static void map_and(const char *verb, int file, long offset, int byte) {
    char *bytes = mmap(NULL, MOST_FILE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (strcmp(verb, "msync") == 0) {
        make_durable(bytes + offset, 1);
    } else if (offset < lseek(file, 0, SEEK_END)) {
        bytes[offset] = byte;
    }
    munmap(bytes, MOST_FILE_BYTES);
}

static long use_file(const char *verb, const char *path, long offset, long size, int byte) {
    static char bytes[MOST_FILE_BYTES];
    int file = openat(top, path, O_RDWR | (strcmp(verb, "write-sync") == 0 ? O_SYNC : 0));
    long result = 0;
    if (file < 0) {
        return -1;
    }
    if (strcmp(verb, "truncate") == 0) {
        result = ftruncate(file, offset);
    } else if (strcmp(verb, "msync") == 0 || strcmp(verb, "store") == 0) {
        map_and(verb, file, offset, byte);
    } else {
        result = pwrite(file, memset(bytes, byte, size), size, offset);
    }
    close(file);
    return result;
}

/* A call that fails changes nothing. */
static void call(const char *line) {
    char verb[16] = "", path[16] = "", other[16] = "";
    long size = 0;
    int byte = 0;
    sscanf(line, "%15s %15s %15s %ld %d", verb, path, other, &size, &byte);
    if (strcmp(verb, "create") == 0) {
        int file = openat(top, path, O_RDWR | O_CREAT | O_EXCL, 0600);
        if (file >= 0) {
            close(file);
        }
    } else if (strcmp(verb, "fsync") == 0 || strcmp(verb, "fdatasync") == 0) {
        int file = openat(top, path, O_RDONLY);
        if (file >= 0 && (strcmp(verb, "fsync") == 0 ? fsync(file) : fdatasync(file)) == 0) {
            close(file);
        }
    } else if (strcmp(verb, "mkdir") == 0) {
        mkdirat(top, path, 0700);
    } else if (strcmp(verb, "unlink") == 0 || strcmp(verb, "rmdir") == 0) {
        unlinkat(top, path, strcmp(verb, "rmdir") == 0 ? AT_REMOVEDIR : 0);
    } else if (strcmp(verb, "rename") == 0) {
        renameat(top, path, top, other);
    } else if (strcmp(verb, "link") == 0) {
        (void)!linkat(top, path, top, other, 0);
    } else if (strcmp(verb, "sync") == 0) {
        sync();
    } else if (strcmp(verb, "syncfs") == 0) {
        syncfs(top);
    } else {
        use_file(verb, path, atol(other), size, byte);
    }
}

void before_close(void) {
    struct notes *notes = spare;
    char text[TEXT_BYTES] = "";
    put_word(&notes->is_done, false);
    list(text, ".");
    memcpy(notes->before, text, sizeof text);
    make_durable(notes, sizeof *notes);

    int script = open(getenv("SCRIPT"), O_RDONLY);
    text[read(script, text, sizeof text - 1)] = '\0';
    close(script);
    for (char *rest, *line = strtok_r(text, "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest)) {
        call(line);
    }
    put_word(&notes->is_done, true);
    close(top);
}
