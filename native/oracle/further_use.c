#include "oracle/further_use.h"

#include "base/memory.h"
#include "base/setup.h"
#include "drive/object_graph.h"
#include "drive/room.h"
#include "drive/target.h"
#include "emulate/scheduler.h"
#include "oracle/contents.h"
#include <string.h>

enum {
    RECENT_OPS = 2,
    OPS_IN_FLIGHT = MAX_THREADS * MAX_BATCH,
    DEEP_SIZES = 8,
    DEEP_OBJECTS = 256,
    DEEP_BYTES = 128 * 1024,
    DEFAULT_BYTES = 24,
    USUAL_BYTES = 128 *
        1024, /* a larger probe may find no room, so one of this size is tried too */
    PROBES_PER_RUN = 32,
    END_BYTES = 64,
    UNPLACED_END_BYTES = 2048,
    RECENT_SIZES = 2 * (OPS_IN_FLIGHT + RECENT_OPS) + 1,
    MAX_PROBES = DEEP_SIZES * DEEP_OBJECTS + 3 * RECENT_SIZES + 16
};

/* A probe is an object that this file has allocated, and not yet freed. */
static struct probe {
    ct_ref ref;
    struct place place;
    size_t size;
    size_t end_bytes; /* that were written at each end */
    const uint8_t *pattern;
} *probes;
static size_t probe_count;

/* For each run of so many probes, the range that holds them all. */
static struct place bounds[MAX_PROBES / PROBES_PER_RUN + 1];
static uint64_t probed_bytes;
static size_t end_bytes;
static uint32_t freed; /* the reachable object that it freed */
static uint64_t *returned;
static struct finding *complaint;
static uint8_t *read_buffer;

void further_use_init(void) {
    probes = reserve(MAX_PROBES * sizeof *probes);
    read_buffer = reserve(USUAL_BYTES);
}

static bool overlaps(struct place one, struct place other) {
    return one.start < other.end && other.start < one.end;
}

static bool fail(enum reason reason, uint32_t object, ct_ref ref, size_t size) {
    contents_describe(complaint, reason, object, ref);
    complaint->actual = size;
    return false;
}

static bool overlaps_earlier_probe(const struct probe *probe) {
    size_t number = probe - probes;
    for (size_t first = 0; first < number; first += PROBES_PER_RUN) {
        bool is_near = overlaps(probe->place, bounds[first / PROBES_PER_RUN]);
        for (size_t at = first; is_near && at < least(number, first + PROBES_PER_RUN); at++) {
            if (overlaps(probe->place, probes[at].place) &&
                overlaps(probe->place, contents_place(probes[at].ref, probes[at].size))) {
                return true;
            }
        }
    }
    return false;
}

static void place(struct probe *probe) {
    size_t number = probe - probes;
    struct place *run = &bounds[number / PROBES_PER_RUN];
    probe->place = contents_place(probe->ref, probe->size);
    if (number % PROBES_PER_RUN == 0) {
        *run = probe->place;
    }
    run->start = least(run->start, probe->place.start);
    run->end = greatest(run->end, probe->place.end);
}

static bool is_unused(const struct probe *probe) {
    const struct place *hit = contents_overlapping(probe->place.start, probe->place.end);
    while (hit) {
        const struct extent *extent = &object_at(hit->object)->extent;
        if (hit->object != freed &&
            overlaps(probe->place, contents_place(extent->ref, extent->size))) {
            return fail(REASON_HANDED_OUT, hit->object, extent->ref, probe->size);
        }
        hit = hit->end < probe->place.end ? contents_overlapping(hit->end, probe->place.end) : NULL;
    }
    return !overlaps_earlier_probe(probe) || fail(REASON_HANDED_TWICE, 0, probe->ref, probe->size);
}

/* With ct_read an object has no address, so only writing all of it shows what it overlaps. */
static size_t end_bytes_for(enum depth depth) {
    if (!adapter()->read) {
        return END_BYTES;
    }
    return depth == DEPTH_DEEP ? USUAL_BYTES / 2 : UNPLACED_END_BYTES;
}

/* The written parts of a probe: number 0 is its start, and 1 is its end or is empty. */
static struct piece part_of(const struct probe *probe, int number) {
    size_t start = least(probe->size, probe->end_bytes);
    size_t end = least(probe->size - start, probe->end_bytes);
    return number ? (struct piece){probe->size - end, end, probe->pattern + start}
                  : (struct piece){0, start, probe->pattern};
}

/* Returns NULL if the heap is full, which is no failure. */
static struct probe *new_probe(size_t size) {
    size = least(size, setup()->max_size);
    if (!room_is_left(size, probed_bytes)) {
        return NULL;
    }
    probed_bytes += room_taken_by(size);
    ct_ref ref = adapter()->alloc(size, 0);
    *returned = mix(*returned, ref);
    probes[probe_count] = (struct probe){.ref = ref, .size = size};
    return ref ? &probes[probe_count++] : NULL;
}

static bool allocate(size_t size) {
    target_begin();
    struct probe *probe = new_probe(size);
    if (probe) {
        place(probe);
        if (!is_unused(probe)) {
            return false;
        }
        probe->end_bytes = end_bytes;
        probe->pattern = payload_pattern(probe - probes, least(probe->size, 2 * end_bytes));
        for (int number = 0; number < 2 && part_of(probe, number).size; number++) {
            struct piece part = part_of(probe, number);
            target_write(probe->ref, part.offset, part.bytes, part.size);
        }
    }
    target_commit();
    return true;
}

static bool fail_as_damaged(const struct probe *probe, struct piece part, const uint8_t *bytes) {
    size_t same = 0;
    while (bytes[same] == part.bytes[same]) {
        same++;
    }
    fail(REASON_DAMAGED, 0, probe->ref, probe->size);
    complaint->offset = part.offset + same;
    complaint->actual = bytes[same];
    return false;
}

static bool probes_are_intact(void) {
    for (const struct probe *probe = probes; probe < probes + probe_count; probe++) {
        for (int number = 0; number < 2 && part_of(probe, number).size; number++) {
            struct piece part = part_of(probe, number);
            const void *bytes = target_read(probe->ref, part.offset, part.size, read_buffer);
            if (memcmp(bytes, part.bytes, part.size)) {
                return fail_as_damaged(probe, part, bytes);
            }
        }
    }
    return true;
}

static void add_size(size_t size, size_t *sizes, size_t *count) {
    size_t known = 0;
    while (known < *count && sizes[known] != size) {
        known++;
    }
    if (size && known == *count) {
        sizes[(*count)++] = size;
    }
}

/* Add the sizes that an op allocates and frees, unless they are there. */
static void add_sizes(const struct op *op, size_t *sizes, size_t *count) {
    size_t candidates[] = {op->kind == OP_WRITE ? 0 : op->after.size,
                           op_frees(op) ? op->before.size : 0};
    for (size_t index = 0; index < COUNT(candidates); index++) {
        add_size(candidates[index], sizes, count);
        add_size(least(candidates[index], USUAL_BYTES), sizes, count);
    }
}

/* What a crash damages is most likely what the latest ops worked on. Returns at least 1. */
static size_t list_recent_sizes(size_t sizes[RECENT_SIZES]) {
    size_t count = 0;
    sizes[0] = DEFAULT_BYTES;
    for (uint32_t index = 0; index < least(graph()->flight_count, OPS_IN_FLIGHT); index++) {
        add_sizes(graph_in_flight(index), sizes, &count);
    }
    for (uint32_t back = 1; back <= RECENT_OPS && back < graph()->op_count; back++) {
        add_sizes(op_at(graph()->op_count - back), sizes, &count);
    }
    return greatest(count, 1);
}

void further_use_begin(uint64_t *digest, struct finding *finding) {
    probe_count = 0;
    probed_bytes = 1;
    freed = 0;
    returned = digest;
    complaint = finding;
}

void further_use_allocate_blindly(void) {
    size_t sizes[RECENT_SIZES];
    size_t count = list_recent_sizes(sizes);
    for (size_t index = 0; index < count; index++) {
        target_begin();
        new_probe(sizes[index]);
        target_commit();
    }
}

bool further_use_place_probes(void) {
    for (struct probe *probe = probes; probe < probes + probe_count; probe++) {
        place(probe);
        if (!is_unused(probe)) {
            return false;
        }
    }
    return true;
}

void further_use_free_reachable(void) {
    if (!freed && graph()->live_count > 1) {
        freed = graph_by_age(graph()->live_count - 1)->object;
        target_free_step(object_at(freed)->extent.ref);
    }
}

static bool probe_lightly(void) {
    size_t sizes[RECENT_SIZES];
    size_t count = list_recent_sizes(sizes);
    for (size_t index = 0; index < count; index++) {
        if (!allocate(sizes[index])) {
            return false;
        }
    }
    if (!allocate(sizes[0])) {
        return false;
    }
    if (probe_count) {
        target_free_step(probes[--probe_count].ref);
    }
    further_use_free_reachable();
    return allocate(freed ? object_at(freed)->extent.size : sizes[0]) && allocate(sizes[0]);
}

static bool probe_deeply(void) {
    size_t sizes[DEEP_SIZES + 2];
    size_t count = 0;
    for (uint32_t number = graph()->op_count; number-- > 1 && count < DEEP_SIZES;) {
        add_sizes(op_at(number), sizes, &count);
    }
    for (size_t index = 0; index < least(count, DEEP_SIZES); index++) {
        for (size_t round = 0; round < least(DEEP_OBJECTS, DEEP_BYTES / sizes[index]); round++) {
            if (!allocate(sizes[index])) {
                return false;
            }
        }
    }
    return true;
}

bool further_use_run(enum depth depth) {
    end_bytes = end_bytes_for(depth);
    if (!probe_lightly() || (scheduler_let_others_run(depth == DEPTH_DEEP) && !probe_lightly()) ||
        (depth == DEPTH_DEEP && !probe_deeply()) || !probes_are_intact()) {
        return false;
    }
    if (!contents_recheck(freed, complaint)) {
        complaint->offset *= complaint->reason == REASON_WRONG_REF ? WORD_BYTES : 1;
        complaint->reason = REASON_DAMAGED;
        return false;
    }
    return true;
}

uint32_t further_use_free_own(void) {
    while (probe_count) {
        target_free_step(probes[--probe_count].ref);
    }
    return freed;
}
