/* Stand-ins for stdio's functions that open and close streams. One on a file of the heap gets a
 * stream of the engine's on top, which reports each read and write that stdio makes. */
#include "base/escape.h"
#include "base/setup.h"
#include "emulate/access.h"
#include "emulate/descriptors.h"
#include "intercept/interceptors.h"
#include "intercept/known_functions.h"
#include "intercept/libc_paths.h"
#include "intercept/libc_transfers.h"
#include "intercept/unfollowed.h"
#include "record/hook_filter.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* libc's own stream stays open beneath ours, and only lends it its descriptor. */
struct stream {
    struct stream *next;
    FILE *ours;
    FILE *real;
    char buffer[PAGE_BYTES]; /* as large as libc's would be */
};

static struct stream *streams;
static pthread_mutex_t list_lock = PTHREAD_MUTEX_INITIALIZER;

static int descriptor_of(void *stream) {
    return fileno(((struct stream *)stream)->real);
}

static ssize_t read_stream(void *stream, char *to, size_t size) {
    return transfer_read(descriptor_of(stream), to, size);
}

static ssize_t write_stream(void *stream, const char *from, size_t size) {
    ssize_t done = transfer_write(descriptor_of(stream), from, size);
    return done < 0 ? 0 : done;
}

static int seek_stream(void *stream, off64_t *offset, int whence) {
    *offset = lseek(descriptor_of(stream), *offset, whence);
    return *offset < 0 ? -1 : 0;
}

static int close_stream(void *closed) {
    struct stream *stream = closed;
    struct stream **link = &streams;
    pthread_mutex_lock(&list_lock);
    while (*link != stream) {
        link = &(*link)->next;
    }
    *link = stream->next;
    pthread_mutex_unlock(&list_lock);
    int result = fclose(stream->real);
    free(stream);
    return result;
}

static FILE *follow(FILE *real, const char *how) {
    static const cookie_io_functions_t functions = {read_stream, write_stream, seek_stream,
                                                    close_stream};
    struct stream *stream = malloc(sizeof *stream);
    require(stream, "allocate memory");
    stream->real = real;
    stream->ours =
        fopencookie(stream, (char[]){how[0], strchr(how, '+') ? '+' : '\0', '\0'}, functions);
    require(stream->ours, "allocate memory");
    setvbuf(stream->ours, stream->buffer, _IOFBF, sizeof stream->buffer);
    stream->ours->_fileno = fileno(real); /* so that fsync(fileno(stream)) works */
    pthread_mutex_lock(&list_lock);
    stream->next = streams;
    streams = stream;
    pthread_mutex_unlock(&list_lock);
    return stream->ours;
}

static FILE *opened(FILE *stream, const char *how) {
    if (strpbrk(how, "wa+")) {
        after_file_change();
    }
    if (!stream) {
        return NULL;
    }
    descriptors_note_stream(1);
    int file =
        mode == MODE_PLAIN
            ? NO_FILE
            : descriptors_file(paths_note_opened(fileno(stream), fcntl(fileno(stream), F_GETFL)));
    if (file != NO_FILE && !is_attached()) {
        return follow(stream, how);
    }
    return stream;
}

static FILE *on_fopen(const char *path, const char *how) {
    char buffer[PATH_MAX];
    before_file_change();
    return opened(fopen(paths_resolve(path, buffer), how), how);
}

static FILE *on_fdopen(int descriptor, const char *how) {
    before_file_change();
    descriptors_forget(descriptor);
    return opened(fdopen(descriptor, how), how);
}

static FILE *on_freopen(const char *path, const char *how, FILE *old) {
    char buffer[PATH_MAX];
    for (const struct stream *stream = streams; stream; stream = stream->next) {
        if (stream->ours == old) {
            give_up(TROUBLE_UNFOLLOWED, "it calls freopen on a stream of its heap");
        }
    }
    unfollowed_call("freopen", behaviour_of("freopen", ""), NULL, 0);
    return freopen(path ? paths_resolve(path, buffer) : NULL, how, old);
}

static int on_fclose(FILE *stream) {
    before_file_change();
    bool wrote = __fwritable(stream);
    descriptors_note_stream(-1);
    int result = fclose(stream);
    if (wrote) {
        after_file_change();
    }
    return result;
}

const struct interceptor stream_interceptors[] = {
    {"fopen", on_fopen},
    {"fopen64", on_fopen},
    {"fdopen", on_fdopen},
    {"freopen", on_freopen},
    {"freopen64", on_freopen},
    {"fclose", on_fclose},
    {NULL, NULL},
};
