#include "oracle/walk.h"

#include "base/memory.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "oracle/contents.h"
#include "sandbox/process.h"

static struct walk walk;
static struct finding *complaint;
static bool complained;
static uint32_t guess; /* most walks go in order of address */
static uint32_t reachable_seen;

void walk_init(void) {
    walk.strangers = reserve(MAX_OPS * sizeof *walk.strangers);
}

const struct walk *walk_result(void) {
    return &walk;
}

static void complain(enum reason reason, uint32_t position, uint64_t actual) {
    if (!complained) {
        *complaint = (struct finding){
            .reason = reason, .object = graph_by_ref(position)->object, .actual = actual};
        complained = true;
    }
}

/* A collector runs in recovery. After a clean close there is none, and garbage may stay. */
static bool awaits_collection(ct_ref ref) {
    for (uint32_t index = 0; graph()->closed && index < graph()->garbage_count; index++) {
        if (object_at(graph_garbage()[index])->extent.ref == ref) {
            return true;
        }
    }
    return false;
}

static __attribute__((noinline)) void note_stranger(ct_ref ref, size_t size) {
    if (walk.stranger_count == MAX_OPS) {
        child_failed(REASON_HANG);
    }
    walk.strangers[walk.stranger_count++] = (struct stranger){ref, size};
    if (!awaits_collection(ref) && walk.leak_count++ == 0) {
        walk.first_leak = (struct stranger){ref, size};
    }
}

static void visit(ct_ref ref, size_t size) {
    uint32_t position = guess;
    if (position >= graph()->live_count || graph_by_ref(position)->key != ref) {
        position = graph_find_ref(ref);
        if (position == graph()->live_count || graph_by_ref(position)->key != ref) {
            note_stranger(ref, size);
            return;
        }
    }
    guess = position + 1;
    if (!complaint) {
        return;
    }
    struct place *place = contents_place_at(position);
    uint64_t needed =
        adapter()->read ? object_at(place->object)->extent.size : place->end - place->start;
    if (place->walked) {
        complain(REASON_WALKED_TWICE, position, 0);
    } else if (size < needed) {
        complain(REASON_TOO_SMALL, position, size);
    }
    reachable_seen += !place->walked;
    place->walked = true;
    place->end = adapter()->read ? place->end : place->start + size;
}

bool walk_run(struct finding *finding) {
    walk.stranger_count = 0;
    walk.leak_count = 0;
    complaint = finding;
    complained = false;
    guess = 0;
    reachable_seen = 0;
    adapter()->walk(visit);
    for (uint32_t position = 0; finding && reachable_seen < graph()->live_count; position++) {
        if (!contents_place_at(position)->walked) {
            complain(REASON_NOT_ALLOCATED, position, 0);
            break;
        }
    }
    if (complained) {
        uint64_t actual = finding->actual;
        uint32_t object = finding->object;
        contents_describe(finding, finding->reason, object, object_at(object)->extent.ref);
        finding->actual = actual;
    }
    return !complained;
}
