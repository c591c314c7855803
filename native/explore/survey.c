#include "explore/survey.h"

#include "base/escape.h"
#include "base/memory.h"
#include "drive/object_graph.h"
#include "model/trace.h"
#include "record/landmarks.h"

enum {
    BUCKETS = 1 << 12
};

/* The paths in the order in which they were done, chained by their hashes. Links count from 1. */
static struct {
    bool by_size;
    uint32_t given_count;
    uint32_t count;
    uint32_t buckets[BUCKETS];
    uint32_t links[MAX_SURVEYED_PATHS];
    uint64_t paths[MAX_SURVEYED_PATHS];
} *done;

void survey_init(void) {
    done = share(sizeof *done);
}

uint64_t *survey_load(uint32_t count) {
    done->count = done->given_count = count;
    return done->paths;
}

static void add(uint64_t path) {
    done->paths[done->count] = path;
    done->links[done->count++] = done->buckets[path % BUCKETS];
    done->buckets[path % BUCKETS] = done->count;
}

void survey_begin(bool by_size) {
    done->by_size = by_size;
    done->count = 0;
    for (size_t bucket = 0; bucket < BUCKETS; bucket++) {
        done->buckets[bucket] = 0;
    }
    while (done->count < done->given_count) {
        add(done->paths[done->count]);
    }
}

bool survey_takes(uint64_t hash) {
    uint64_t path = mix(hash, trace_crash_count());
    for (uint32_t link = done->buckets[path % BUCKETS]; link; link = done->links[link - 1]) {
        if (done->paths[link - 1] == path) {
            return false;
        }
    }
    if (done->count == MAX_SURVEYED_PATHS) {
        give_up(TROUBLE_LIMIT, "the survey met over %d paths", MAX_SURVEYED_PATHS);
    }
    add(path);
    return true;
}

bool survey_takes_event(uint32_t event) {
    uint64_t path = mix(trace_site_hash(event - 1), trace_site_hash(event));
    if (done->by_size && event < trace_length() && events[event].kind == EVENT_END) {
        const struct op *op = op_at(events[event].after);
        path = mix(mix(path, op->kind), magnitude(op->after.size | op->before.size));
    }
    return survey_takes(path);
}

bool survey_takes_events(uint32_t first, uint32_t last) {
    bool is_new = false;
    for (uint32_t event = greatest(first, 1); event <= last; event++) {
        is_new |= survey_takes_event(event);
    }
    return is_new;
}

const uint64_t *survey_new_paths(uint32_t *count) {
    *count = done->count - done->given_count;
    return done->paths + done->given_count;
}
