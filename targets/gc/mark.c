/* Each marking thread keeps the objects that it has yet to scan on a small stack of its own. It
 * moves the older half to a shared stack when its own is full or another thread is idle. The mark
 * ends when every thread is idle. */
#include "mark.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A test can build with a smaller stack, so that a few objects overflow it. */
#ifndef MAK_LOCAL_SPANS
#define MAK_LOCAL_SPANS 256
#endif

enum {
    LOCAL_SPANS = MAK_LOCAL_SPANS,
    BATCH_SPANS = 32,
    DEFAULT_THRESHOLD_OBJECTS = 16384
};

struct team {
    const struct mak_tracer *tracer;
    bool parallel;
    unsigned helper_count;
    pthread_t helpers[MAK_MAX_MARK_THREADS - 1];

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct mak_span *spans;
    size_t count;
    size_t capacity;
    unsigned busy;
    atomic_uint idle; /* also read without the lock, as a hint */
    enum MAK_status status;
};

struct mak_marker {
    struct team *team;
    size_t marked_objects;
    size_t count;
    struct mak_span spans[LOCAL_SPANS];
};

static unsigned wanted_threads;
static size_t helper_threshold_objects = DEFAULT_THRESHOLD_OBJECTS;

void MAK_set_parallel_mark(unsigned threads, size_t threshold_objects) {
    wanted_threads = threads;
    helper_threshold_objects = threshold_objects;
}

static bool reserve_shared(struct team *team, size_t more) {
    if (team->count + more <= team->capacity) {
        return true;
    }
    size_t capacity = 2 * (team->count + more);
    struct mak_span *spans = realloc(team->spans, capacity * sizeof *spans);
    if (spans == NULL) {
        team->status = MAK_NO_MEMORY;
        return false;
    }
    team->spans = spans;
    team->capacity = capacity;
    return true;
}

static void share_older_half(struct mak_marker *marker) {
    struct team *team = marker->team;
    size_t half = marker->count / 2;
    pthread_mutex_lock(&team->lock);
    if (reserve_shared(team, half)) {
        memcpy(team->spans + team->count, marker->spans, half * sizeof marker->spans[0]);
        team->count += half;
        pthread_cond_broadcast(&team->changed);
    }
    pthread_mutex_unlock(&team->lock);
    marker->count -= half;
    memmove(marker->spans, marker->spans + half, marker->count * sizeof marker->spans[0]);
}

static unsigned idle_threads(struct team *team) {
    return atomic_load_explicit(&team->idle, memory_order_relaxed);
}

static void wait_for_change(struct team *team) {
    atomic_store_explicit(&team->idle, idle_threads(team) + 1, memory_order_relaxed);
    pthread_cond_wait(&team->changed, &team->lock);
    atomic_store_explicit(&team->idle, idle_threads(team) - 1, memory_order_relaxed);
}

/* Fill an empty local stack from the shared one. False when the mark is over. */
static bool take_shared(struct mak_marker *marker, bool was_busy) {
    struct team *team = marker->team;
    pthread_mutex_lock(&team->lock);
    team->busy -= was_busy ? 1 : 0;
    while (team->count == 0 && team->busy > 0) {
        wait_for_change(team);
    }
    size_t half = (team->count + 1) / 2;
    marker->count = half < LOCAL_SPANS / 2 ? half : LOCAL_SPANS / 2;
    if (marker->count > 0) {
        team->count -= marker->count;
        memcpy(marker->spans, team->spans + team->count, marker->count * sizeof marker->spans[0]);
        team->busy++;
    } else if (team->parallel) {
        pthread_cond_broadcast(&team->changed);
    }
    pthread_mutex_unlock(&team->lock);
    return marker->count > 0;
}

void mak_mark_push(struct mak_marker *marker, struct mak_span span) {
    if (marker->count == LOCAL_SPANS) {
        share_older_half(marker);
    }
    marker->spans[marker->count++] = span;
}

/* True for the one caller that sets the mark. */
static bool set_mark(struct mak_header *header, size_t index, bool parallel) {
    uint64_t *marks = &header->marks[index / MAK_WORD_BITS];
    uint64_t bit = mak_mark_bit(index);
    if (parallel) {
        return (__atomic_load_n(marks, __ATOMIC_RELAXED) & bit) == 0 &&
               (__atomic_fetch_or(marks, bit, __ATOMIC_RELAXED) & bit) == 0;
    }
    uint64_t before = *marks;
    *marks = before | bit;
    return (before & bit) == 0;
}

const char *mak_mark_object(struct mak_marker *marker, struct mak_header *header,
                            size_t heap_offset) {
    struct mak_core core = header->core;
    size_t chunk_offset = (size_t)core.first_block * MAK_BLOCK_BYTES;
    size_t offset = heap_offset - chunk_offset;
    if (offset >= mak_objects_per_chunk(core.size) * core.size) {
        return NULL;
    }
    size_t index = core.kind == MAK_LARGE_OBJECT ? 0 : (uint32_t)offset / (uint32_t)core.size;
    if (!set_mark(header, index, marker->team->parallel)) {
        return NULL;
    }
    marker->marked_objects++;
    return mak_heap.blocks + chunk_offset + index * core.size;
}

void mak_mark_fail(struct mak_marker *marker, enum MAK_status status) {
    struct team *team = marker->team;
    pthread_mutex_lock(&team->lock);
    team->status = status;
    pthread_mutex_unlock(&team->lock);
}

/* A mark mostly waits for memory. Spans are taken a batch at a time, so that the waits overlap. */
static void scan_newest(struct mak_marker *marker) {
    struct mak_span batch[BATCH_SPANS];
    size_t count = marker->count < BATCH_SPANS ? marker->count : BATCH_SPANS;
    marker->count -= count;
    for (size_t index = 0; index < count; index++) {
        batch[index] = marker->spans[marker->count + index];
        __builtin_prefetch(batch[index].start);
    }
    marker->team->tracer->scan(marker, batch, count);
}

static void mark_with_team(struct mak_marker *marker) {
    do {
        while (marker->count > 0) {
            if (marker->count > 1 && idle_threads(marker->team) > 0) {
                share_older_half(marker);
            }
            scan_newest(marker);
        }
    } while (take_shared(marker, true));
}

static void begin_marker(struct mak_marker *marker, struct team *team) {
    marker->team = team;
    marker->marked_objects = 0;
    marker->count = 0;
}

static void *run_helper(void *team) {
    struct mak_marker marker;
    begin_marker(&marker, team);
    if (take_shared(&marker, false)) {
        mark_with_team(&marker);
    }
    return NULL;
}

/* A helper that cannot be started only makes the mark slower. */
static void start_helpers(struct team *team) {
    long threads = wanted_threads != 0 ? (long)wanted_threads : sysconf(_SC_NPROCESSORS_ONLN);
    threads = threads < MAK_MAX_MARK_THREADS ? threads : MAK_MAX_MARK_THREADS;
    team->parallel = threads > 1;
    while ((long)team->helper_count + 1 < threads &&
           pthread_create(&team->helpers[team->helper_count], NULL, run_helper, team) == 0) {
        team->helper_count++;
    }
}

/* True if the mark ended before it had found enough objects to be worth a thread. */
static bool mark_alone(struct mak_marker *marker) {
    size_t threshold = helper_threshold_objects;
    while (marker->count > 0 || take_shared(marker, true)) {
        if (marker->marked_objects > threshold) {
            return false;
        }
        scan_newest(marker);
    }
    return true;
}

enum MAK_status mak_mark_from_roots(const struct mak_tracer *tracer, unsigned *helper_threads) {
    struct team team = {
        .tracer = tracer,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
        .busy = 1,
        .status = MAK_OK,
    };
    const struct mak_base *base = mak_heap.base;
    size_t root_bytes = base->roots_used * sizeof base->roots[0];
    struct mak_span roots = {.start = (const char *)base->roots, .work = root_bytes};
    struct mak_marker marker;
    begin_marker(&marker, &team);
    mak_mark_push(&marker, roots);
    if (!mark_alone(&marker)) {
        start_helpers(&team);
        mark_with_team(&marker);
    }
    for (unsigned helper = 0; helper < team.helper_count; helper++) {
        pthread_join(team.helpers[helper], NULL);
    }
    free(team.spans);
    *helper_threads = team.helper_count;
    return team.status;
}
