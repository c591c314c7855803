/* Replaces objects at random in a heap that is nearly full, and times each replacement. The amount
 * is the number of replacements. It reports the nanoseconds of the median, of the 99.9th percentile
 * and of the longest, and then the bytes that stayed live throughout. */
#include <stdlib.h>

#include "heap.h"
#include "stopwatch.h"

enum {
    OBJECT_BYTES = 1000,
    FULL_PERCENT = 90,
    PERCENT = 100,
    PER_MILLE = 1000
};

static ct_ref *objects;
static size_t object_count;
static uint64_t random_state = COSTS_SEED;

static ct_ref *random_object(void) {
    return &objects[costs_random(&random_state, (uint32_t)object_count)];
}

/* Free a hundredth of the objects, for a target that cannot hold them all. */
static void make_room(void) {
    size_t kept = object_count - (object_count + PERCENT - 1) / PERCENT;
    if (kept == 0) {
        heap_expect_room(0);
    }
    while (object_count > kept) {
        ct_ref *victim = random_object();
        heap_begin();
        ct_free(*victim);
        heap_commit();
        *victim = objects[--object_count];
    }
}

static void fill(size_t wanted) {
    while (object_count < wanted) {
        heap_begin();
        objects[object_count] = costs_new_object(OBJECT_BYTES, 0, 0);
        heap_commit();
        if (objects[object_count] == 0) {
            make_room();
            return;
        }
        object_count++;
    }
}

/* Returns false if the new object was refused. */
static bool replace(ct_ref *object) {
    heap_begin();
    ct_ref fresh = costs_new_object(OBJECT_BYTES, 0, 0);
    if (fresh != 0) {
        ct_free(*object);
        *object = fresh;
    }
    heap_commit();
    return fresh != 0;
}

/* After a refusal the count starts again, so that all the times are of one fullness. */
static void time_replacements(int64_t *times_ns, size_t count) {
    struct costs_stopwatch stopwatch = {0};
    for (size_t done = 0; done < count;) {
        ct_ref *object = random_object();
        costs_stopwatch_start(&stopwatch);
        bool replaced = replace(object);
        times_ns[done++] = costs_stopwatch_stop(&stopwatch);
        if (!replaced) {
            make_room();
            done = 0;
        }
    }
}

static int compare_times(const void *one, const void *other) {
    int64_t difference = *(const int64_t *)one - *(const int64_t *)other;
    return (difference > 0) - (difference < 0);
}

void costs_latency(void) {
    size_t count = costs_settings()->amount;
    size_t wanted = costs_settings()->heap_bytes * FULL_PERCENT / PERCENT / OBJECT_BYTES;
    int64_t *times_ns = costs_reserve(count * sizeof *times_ns);
    objects = costs_reserve(wanted * sizeof *objects);
    heap_open();
    fill(wanted);
    time_replacements(times_ns, count);
    qsort(times_ns, count, sizeof *times_ns, compare_times);
    costs_report((double)times_ns[count / 2]);
    costs_report((double)times_ns[count - 1 - count / PER_MILLE]);
    costs_report((double)times_ns[count - 1]);
    costs_report((double)(object_count * OBJECT_BYTES));
}
