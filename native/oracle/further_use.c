#include "oracle/further_use.h"

#include "base/memory.h"
#include "base/setup.h"
#include "drive/object_graph.h"
#include "drive/room.h"
#include "drive/target.h"
#include "oracle/contents.h"
#include <string.h>

enum {
    RECENT_OPS = 2,
    OPS_IN_FLIGHT = MAX_THREADS * MAX_BATCH,
    DEEP_SIZES = 8,
    DEEP_OBJECTS = 256,
    DEEP_BYTES = 128 * 1024,
    DEFAULT_BYTES = 24,
    LARGEST_BYTES = 128 * 1024,
    WRITTEN_BYTES = 64,
    MAX_PROBES = DEEP_SIZES * DEEP_OBJECTS + 2 * OPS_IN_FLIGHT + 16
};

/* A probe is an object that this file has allocated, and not yet freed. */
static struct probe {
    ct_ref ref;
    struct place place;
    size_t size;
    uint32_t version;
} *probes;
static size_t probe_count;
static uint64_t probed_bytes;
static uint32_t freed; /* the reachable object that it freed */
static uint64_t *returned;
static struct finding *complaint;

void further_use_init(void) {
    probes = reserve(MAX_PROBES * sizeof *probes);
}

static bool overlaps(struct place one, struct place other) {
    return one.start < other.end && other.start < one.end;
}

static bool fail(enum reason reason, uint32_t object, ct_ref ref, size_t size) {
    contents_describe(complaint, reason, object, ref);
    complaint->actual = size;
    return false;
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
    for (const struct probe *other = probes; other < probe; other++) {
        if (overlaps(probe->place, other->place) &&
            overlaps(probe->place, contents_place(other->ref, other->size))) {
            return fail(REASON_HANDED_TWICE, 0, probe->ref, probe->size);
        }
    }
    return true;
}

/* A full heap is no failure. */
static bool allocate(size_t size) {
    struct probe *probe = &probes[probe_count];
    size = least(least(size, LARGEST_BYTES), setup()->max_size);
    if (!room_is_left(size, probed_bytes)) {
        return true;
    }
    probed_bytes += room_taken_by(size);
    target_begin();
    *probe = (struct probe){.ref = adapter()->alloc(size, 0), .size = size, .version = probe_count};
    *returned = mix(*returned, probe->ref);
    if (probe->ref) {
        probe->place = contents_place(probe->ref, size);
        if (!is_unused(probe)) {
            return false;
        }
        target_write(probe->ref, 0, payload_pattern(probe->version), least(size, WRITTEN_BYTES));
        probe_count++;
    }
    target_commit();
    return true;
}

static bool probes_are_intact(void) {
    uint8_t buffer[WRITTEN_BYTES];
    for (const struct probe *probe = probes; probe < probes + probe_count; probe++) {
        size_t size = least(probe->size, WRITTEN_BYTES);
        if (memcmp(target_read(probe->ref, 0, size, buffer), payload_pattern(probe->version),
                   size)) {
            return fail(REASON_DAMAGED, 0, probe->ref, probe->size);
        }
    }
    return true;
}

/* Add the sizes that an op allocates and frees, unless they are there. */
static void add_sizes(const struct op *op, size_t *sizes, size_t *count) {
    size_t candidates[] = {op->kind == OP_WRITE ? 0 : op->after.size,
                           op_frees(op) ? op->before.size : 0};
    for (size_t index = 0; index < COUNT(candidates); index++) {
        size_t known = 0;
        while (known < *count && sizes[known] != candidates[index]) {
            known++;
        }
        if (candidates[index] && known == *count) {
            sizes[(*count)++] = candidates[index];
        }
    }
}

/* What a crash damages is most likely what the latest ops worked on. */
static bool probe_lightly(void) {
    size_t sizes[2 * (OPS_IN_FLIGHT + RECENT_OPS)] = {DEFAULT_BYTES};
    size_t count = 0;
    for (uint32_t index = 0; index < least(graph()->flight_count, OPS_IN_FLIGHT); index++) {
        add_sizes(graph_in_flight(index), sizes, &count);
    }
    for (uint32_t back = 1; back <= RECENT_OPS && back < graph()->op_count; back++) {
        add_sizes(op_at(graph()->op_count - back), sizes, &count);
    }
    for (size_t index = 0; index < greatest(count, 1); index++) {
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
    if (graph()->live_count > 1) {
        freed = graph_by_age(graph()->live_count - 1)->object;
        target_free_step(object_at(freed)->extent.ref);
    }
    return allocate(freed ? object_at(freed)->extent.size : sizes[0]) && allocate(sizes[0]);
}

static bool probe_deeply(void) {
    size_t sizes[DEEP_SIZES + 1];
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

bool further_use_run(bool deep, uint64_t *digest, struct finding *finding) {
    probe_count = 0;
    probed_bytes = 1;
    freed = 0;
    returned = digest;
    complaint = finding;
    if (!probe_lightly() || (deep && !probe_deeply()) || !probes_are_intact()) {
        return false;
    }
    if (!contents_recheck(freed, finding)) {
        finding->offset *= finding->reason == REASON_WRONG_REF ? WORD_BYTES : 1;
        finding->reason = REASON_DAMAGED;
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
