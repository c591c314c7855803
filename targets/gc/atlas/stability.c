#include "stability.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "makalu.h"
#include "ring.h"

enum {
    FIRST_DEFERRED_CAPACITY = 8
};

uint64_t atlas_session;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t advanced = PTHREAD_COND_INITIALIZER;
static pthread_key_t own_log;
static struct atlas_log *logs[ATLAS_LOGS];
static unsigned log_count;

void atlas_abort(const char *misuse) {
    fprintf(stderr, "atlas: %s\n", misuse);
    abort();
}

static void give_back(void *owned) {
    struct atlas_log *log = owned;
    if (log->depth != 0) {
        atlas_abort("a thread ended inside a section");
    }
    pthread_mutex_lock(&lock);
    log->is_owned = false;
    pthread_mutex_unlock(&lock);
}

int atlas_logs_start(void) {
    atlas_session++;
    return pthread_key_create(&own_log, give_back);
}

void atlas_logs_stop(void) {
    pthread_key_delete(own_log);
    for (; log_count > 0; log_count--) {
        struct atlas_log *log = logs[log_count - 1];
        if (log->depth != 0) {
            atlas_abort("the heap was closed inside a section");
        }
        free(log->deferred);
        free(log);
    }
}

static struct atlas_log *add_log(void) {
    if (log_count == ATLAS_LOGS) {
        atlas_abort("too many threads use sections");
    }
    struct atlas_log *log = malloc(sizeof *log);
    if (log == NULL) {
        atlas_abort("there is no memory for a thread's log");
    }
    struct atlas_base *base = &atlas_file->base;
    uint64_t floor = base->floor;
    *log = (struct atlas_log){
        .number = log_count, .head = floor, .tail = floor, .ended = floor, .stable = floor};
    logs[log_count] = log;
    log_count++;
    base->logs_used = log_count;
    /* This thread's next fence would do, unless it first hands a lock to a thread that then logs a
     * dependence on it. */
    persist(&base->logs_used, sizeof base->logs_used); /* the count before entries name the log */
    return log;
}

static struct atlas_log *find_unowned_log(void) {
    for (unsigned number = 0; number < log_count; number++) {
        if (!logs[number]->is_owned) {
            return logs[number];
        }
    }
    return add_log();
}

struct atlas_log *atlas_own_log(void) {
    if (atlas_file == NULL) {
        atlas_abort("no heap is open");
    }
    struct atlas_log *log = pthread_getspecific(own_log);
    if (log != NULL) {
        return log;
    }
    pthread_mutex_lock(&lock);
    log = find_unowned_log();
    log->is_owned = true;
    pthread_mutex_unlock(&lock);
    if (pthread_setspecific(own_log, log) != 0) {
        atlas_abort("there is no memory for a thread's log");
    }
    return log;
}

bool atlas_is_stable(unsigned log, uint64_t position) {
    return atomic_load_explicit(&logs[log]->stable, memory_order_acquire) >= position;
}

void atlas_await(struct atlas_log *log, uint64_t position) {
    if (atlas_is_stable(log->number, position)) {
        return;
    }
    pthread_mutex_lock(&lock);
    while (!atlas_is_stable(log->number, position)) {
        pthread_cond_wait(&advanced, &lock);
    }
    pthread_mutex_unlock(&lock);
}

/* The frees come first, so that a thread which sees the new position can count on them. */
static void advance(struct atlas_log *log, uint64_t stable) {
    size_t due = 0;
    for (; due < log->deferred_count && log->deferred[due].position <= stable; due++) {
        MAK_safe_free(log->deferred[due].object);
    }
    if (due > 0) {
        log->deferred_count -= due;
        memmove(log->deferred, log->deferred + due, log->deferred_count * sizeof *log->deferred);
    }
    atomic_store_explicit(&log->stable, stable, memory_order_release);
}

void atlas_note_end(struct atlas_log *log) {
    struct atlas_span spans[ATLAS_LOGS];
    pthread_mutex_lock(&lock);
    log->ended = log->tail;
    for (unsigned number = 0; number < log_count; number++) {
        spans[number].start = atomic_load_explicit(&logs[number]->stable, memory_order_relaxed);
        spans[number].end = logs[number]->ended;
    }
    atlas_ring_cut(spans, log_count);
    for (unsigned number = 0; number < log_count; number++) {
        if (spans[number].end != spans[number].start) {
            advance(logs[number], spans[number].end);
        }
    }
    pthread_cond_broadcast(&advanced);
    pthread_mutex_unlock(&lock);
}

static bool make_room_to_defer(struct atlas_log *log) {
    if (log->deferred_count < log->deferred_capacity) {
        return true;
    }
    size_t capacity = log->deferred_count > 0 ? 2 * log->deferred_count : FIRST_DEFERRED_CAPACITY;
    struct atlas_deferred *grown = realloc(log->deferred, capacity * sizeof *grown);
    if (grown == NULL) {
        return false;
    }
    log->deferred = grown;
    log->deferred_capacity = capacity;
    return true;
}

/* With no memory to remember it, the object is left to the next collection. */
void atlas_free_when_stable(struct atlas_log *log, uint64_t position, void *object) {
    pthread_mutex_lock(&lock);
    if (atlas_is_stable(log->number, position)) {
        MAK_safe_free(object);
    } else if (make_room_to_defer(log)) {
        log->deferred[log->deferred_count] = (struct atlas_deferred){object, position};
        log->deferred_count++;
    }
    pthread_mutex_unlock(&lock);
}

const char *atlas_logs_check(void) {
    if (atlas_file->base.logs_used != log_count) {
        return "the count of logs is wrong";
    }
    for (unsigned number = 0; number < log_count; number++) {
        struct atlas_span live;
        if (!atlas_ring_read(number, &live)) {
            return "a log entry is malformed";
        }
        if (live.start != logs[number]->head || live.end != logs[number]->tail) {
            return "a log does not hold the entries that were written";
        }
    }
    return NULL;
}
