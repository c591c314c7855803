/* W1 to W3, after Hu and others, "Log-Structured Non-Volatile Main Memory". The amount is the bytes
 * of the first phase; the second goes on until an allocation is refused. It reports the bytes that
 * are live then, or nothing if they outgrow the heap's size, which is then no bound. */
#include "heap.h"

enum {
    PERCENT = 100
};

struct sizes {
    uint32_t least;
    uint32_t most;
};

struct object {
    ct_ref ref;
    uint32_t size;
};

static uint64_t random_state = COSTS_SEED;
static uint64_t live_bytes;

/* It is written, since a log takes no room for what is not. */
static bool allocate(struct sizes sizes, struct object *object) {
    object->size = sizes.least + costs_random(&random_state, sizes.most - sizes.least + 1);
    heap_begin();
    object->ref = costs_new_object(object->size, 0, 0);
    heap_commit();
    live_bytes += object->ref != 0 ? object->size : 0;
    return object->ref != 0;
}

static void free_some(const struct object *objects, size_t count, uint32_t percent) {
    for (size_t index = 0; index < count; index++) {
        if (costs_random(&random_state, PERCENT) < percent) {
            heap_begin();
            ct_free(objects[index].ref);
            heap_commit();
            live_bytes -= objects[index].size;
        }
    }
}

static void fragment(struct sizes first, uint32_t freed_percent, struct sizes second) {
    size_t most_objects = costs_settings()->amount / first.least + 1;
    struct object *objects = costs_reserve(most_objects * sizeof *objects);
    size_t count = 0;
    heap_open();
    while (live_bytes < costs_settings()->amount && allocate(first, &objects[count])) {
        count++;
    }
    free_some(objects, count, freed_percent);
    struct object last;
    while (allocate(second, &last)) {
        if (live_bytes > costs_settings()->heap_bytes) {
            return;
        }
    }
    costs_report((double)live_bytes);
}

void costs_fragment_w1(void) {
    fragment((struct sizes){100, 150}, 0, (struct sizes){200, 250});
}

void costs_fragment_w2(void) {
    fragment((struct sizes){100, 150}, 90, (struct sizes){200, 250});
}

void costs_fragment_w3(void) {
    fragment((struct sizes){1000, 2000}, 90, (struct sizes){1500, COSTS_LARGEST_BYTES});
}
