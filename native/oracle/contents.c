#include "oracle/contents.h"

#include "base/memory.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "model/shadow.h"
#include "record/hook_filter.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/last_moment.h"
#include "sandbox/mapping_table.h"
#include "sandbox/process.h"
#include "sandbox/resettable.h"
#include <stdlib.h>
#include <string.h>

enum {
    CACHED_FROM_BYTES = 1024 /* a smaller payload is compared faster than it is looked up */
};

static struct place *places;
static struct place *sorted; /* by address */
static struct place *sorting_room;
static uint8_t *read_buffer;
static size_t lines_checked;

void contents_init(void) {
    places = reserve(MAX_OPS * sizeof *places);
    sorting_room = reserve(MAX_OPS * sizeof *sorting_room);
    read_buffer = reserve(MAX_PIECE_BYTES);
}

struct place *contents_place_at(uint32_t position) {
    return &places[position];
}

void contents_describe(struct finding *finding, enum reason reason, uint32_t object, uint64_t ref) {
    const char *address = ref && !adapter()->read ? target_address(ref) : NULL;
    const struct mapping *mapping = mapping_at(address);
    *finding = (struct finding){.reason = reason, .phase = child_status()->phase, .object = object};
    finding->location = mapping ? mapping_location(mapping, address) + 1 : 0;
}

static bool wrong(struct finding *finding, enum reason reason, uint32_t object, uint64_t offset,
                  uint64_t expected, uint64_t actual) {
    contents_describe(finding, reason, object, object_at(object)->extent.ref);
    finding->offset = offset;
    finding->expected = expected;
    finding->actual = actual;
    return false;
}

static uint64_t load_word(const void *address) {
    uint64_t word;
    memcpy(&word, address, sizeof word);
    return word;
}

static uint64_t read_word(ct_ref ref, size_t offset) {
    uint64_t buffer;
    return load_word(target_read(ref, offset, sizeof buffer, &buffer));
}

static bool shows_stamp(const struct extent *extent, uint32_t refs) {
    return read_word(extent->ref, refs * WORD_BYTES) ==
           load_word(payload_pattern(extent->stamp, WORD_BYTES));
}

/* Whatever is not the op's own doing counts as not shown, and is then compared with the old state.
 */
static bool is_shown(const struct op *op) {
    if (op->kind == OP_WRITE) {
        return shows_stamp(&op->after, object_at(op->victim)->refs);
    }
    if ((op_allocates(op) || op->kind == OP_REALLOC) && !op->after.ref) {
        return false;
    }
    ct_ref held = op->holder == ROOT_HOLDER
                      ? adapter()->get_root()
                      : read_word(object_at(op->holder)->extent.ref, op->slot * WORD_BYTES);
    if (op->kind == OP_REALLOC && op->after.ref == op->before.ref) {
        return shows_stamp(&op->after, object_at(op->victim)->refs);
    }
    return held == op_new_ref(op);
}

/* The driver stamps the root object before each checkpoint. */
static bool shows_new_checkpoint(void) {
    const struct object *root = object_at(edge_object(object_at(ROOT_HOLDER)->edges[0]));
    return graph()->checkpointing && graph()->undurable_count && root->extent.ref &&
           adapter()->get_root() == root->extent.ref && shows_stamp(&root->extent, root->refs);
}

bool contents_check_root(struct finding *finding) {
    ct_ref expected = edge_ref(object_at(ROOT_HOLDER)->edges[0]);
    ct_ref root = adapter()->get_root();
    return root == expected || wrong(finding, REASON_WRONG_REF, ROOT_HOLDER, 0, expected, root);
}

static bool root_is_in_flight(void) {
    for (uint32_t index = 0; index < graph()->flight_count; index++) {
        const struct op *op = graph_in_flight(index);
        if (op_changes_slot(op) && op->holder == ROOT_HOLDER) {
            return true;
        }
    }
    return false;
}

bool contents_decide(uint32_t *shown, struct finding *finding) {
    const struct op *previous = NULL;
    bool previous_shown = false;
    *shown = 0;
    if (adapter()->checkpoint) {
        *shown = shows_new_checkpoint();
        return true;
    }
    /* If the root is gone, the objects under it may not be there to read. */
    if (graph()->flight_count && !root_is_in_flight() && !contents_check_root(finding)) {
        return false;
    }
    for (uint32_t index = 0; index < graph()->flight_count; index++) {
        const struct op *op = graph_in_flight(index);
        if (op->kind == OP_SCRATCH || op->failed) {
            continue;
        }
        bool op_shown = is_shown(op);
        if (previous && previous->group == op->group && previous_shown != op_shown) {
            contents_describe(finding, REASON_TORN_STEP, op_number(op_shown ? op : previous), 0);
            finding->other = op_number(op_shown ? previous : op);
            return false;
        }
        *shown |= op_shown ? graph_flight_bit(index) : 0;
        previous = op;
        previous_shown = op_shown;
    }
    return true;
}

struct place contents_place(uint64_t ref, uint64_t size) {
    uintptr_t start = adapter()->read ? ref : (uintptr_t)target_address(ref);
    return (struct place){.start = start, .end = start + (adapter()->read ? 1 : size)};
}

void contents_locate(void) {
    for (uint32_t index = 0; index < graph()->live_count; index++) {
        uint32_t object = graph_by_ref(index)->object;
        places[index] = contents_place(graph_by_ref(index)->key, object_at(object)->extent.size);
        places[index].object = object;
    }
}

static int compare_places(const void *one, const void *other) {
    const struct place *left = one;
    const struct place *right = other;
    return (left->start > right->start) - (left->start < right->start);
}

static const struct place *first_overlap(void) {
    for (uint32_t index = 1; index < graph()->live_count; index++) {
        if (sorted[index].start < sorted[index - 1].end) {
            return &sorted[index];
        }
    }
    return NULL;
}

bool contents_check_disjoint(struct finding *finding) {
    sorted = places;
    if (!first_overlap()) {
        return true;
    }
    sorted = memcpy(sorting_room, places, graph()->live_count * sizeof *places);
    qsort(sorted, graph()->live_count, sizeof *sorted, compare_places);
    const struct place *place = first_overlap();
    if (place) {
        wrong(finding, REASON_OVERLAP, place->object, 0, 0, 0);
        finding->other = place[-1].object;
    }
    return !place;
}

const struct place *contents_overlapping(uintptr_t start, uintptr_t end) {
    uint32_t low = 0;
    for (uint32_t high = graph()->live_count; low < high;) {
        uint32_t middle = (low + high) / 2;
        if (sorted[middle].end <= start) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low < graph()->live_count && sorted[low].start < end ? &sorted[low] : NULL;
}

static __attribute__((noinline)) bool find_wrong_byte(uint32_t object, const uint8_t *bytes,
                                                      size_t offset, const uint8_t *expected,
                                                      struct finding *finding) {
    while (bytes[offset] == *expected) {
        offset++;
        expected++;
    }
    return wrong(finding, REASON_WRONG_BYTE, object, offset, *expected, bytes[offset]);
}

static inline bool same_bytes(uint32_t object, const uint8_t *bytes, size_t offset, size_t size,
                              const uint8_t *expected, struct finding *finding) {
    return memcmp(bytes + offset, expected, size) == 0 ||
           find_wrong_byte(object, bytes, offset, expected, finding);
}

/* Whether the write log holds every change that this recovery has made. */
static bool writes_are_known(void) {
    return !adapter()->read && watch_sees_accesses() && !watch_has_unlogged_change() &&
           !reset_is_forbidden();
}

/* Skips the pages that cannot have changed since they were last found right. */
static bool same_large_payload(uint32_t number, const uint8_t *bytes, size_t offset,
                               const uint8_t *expected, struct finding *finding) {
    const struct object *object = object_at(number);
    const struct mapping *mapping = mapping_at(bytes);
    size_t filled = object->extent.filled;
    bool known = mapping && mapping->shared && mapping_clamp(mapping, bytes, filled) == filled &&
                 writes_are_known();
    uint64_t location = known ? mapping_location(mapping, bytes) : 0;
    bool cached =
        known && location == object->verified_location && object->verified_at > files_repaired_at();
    for (size_t part; offset < filled; offset += part, expected += part) {
        const struct page *page = cached ? shadow_find(location + offset) : NULL;
        part = least(filled - offset, PAGE_BYTES - (location + offset) % PAGE_BYTES);
        if (!page || page_may_vary(page)) {
            watch_read(bytes + offset, part);
        }
        if ((!page || page->changed_at > object->verified_at) &&
            !same_bytes(number, bytes, offset, part, expected, finding)) {
            return false;
        }
    }
    graph_note_verified(number, known ? shadow_tick() : 0, location);
    return true;
}

static inline void observe(const uint8_t *bytes, size_t size) {
    for (size_t offset = 0; offset < size; offset += LINE_BYTES) {
        if (hooks_want_load(bytes + offset)) {
            watch_read(bytes, size);
            return;
        }
    }
}

static bool check_tail(const struct place *place, struct finding *finding) {
    const struct extent *extent = &object_at(place->object)->extent;
    for (struct piece piece = {0}; object_next_tail_piece(place->object, extent->tail, &piece);) {
        const uint8_t *bytes = target_read(extent->ref, piece.offset, piece.size, read_buffer);
        if (!same_bytes(place->object, bytes, 0, piece.size, piece.bytes, finding)) {
            finding->offset += piece.offset;
            return false;
        }
    }
    return true;
}

static bool check_start(const struct place *place, struct finding *finding) {
    uint32_t number = place->object;
    const struct object *object = object_at(number);
    const struct extent *extent = &object->extent;
    const uint8_t *bytes = (const uint8_t *)place->start;
    const uint8_t *expected = payload_pattern(number, extent->filled);
    size_t offset = object->refs * WORD_BYTES;
    bool large = extent->filled >= CACHED_FROM_BYTES;
    if (adapter()->read) {
        bytes = target_read(extent->ref, 0, extent->filled, read_buffer);
    } else {
        last_moment_note_object(extent->ref, bytes, extent->size);
    }
    observe(bytes, large ? offset + MAX_STAMP_BYTES : extent->filled);
    for (uint32_t slot = 0; slot < object->refs; slot++) {
        uint64_t held = load_word(bytes + slot * WORD_BYTES);
        if (held != edge_ref(object->edges[slot])) {
            return wrong(finding, REASON_WRONG_REF, number, slot, edge_ref(object->edges[slot]),
                         held);
        }
    }
    if (extent->stamp != number) {
        size_t size = stamp_bytes(extent, object->refs);
        if (!same_bytes(number, bytes, offset, size, payload_pattern(extent->stamp, size),
                        finding)) {
            return false;
        }
        offset += size;
        expected += size;
    }
    return large ? same_large_payload(number, bytes, offset, expected, finding)
                 : same_bytes(number, bytes, offset, extent->filled - offset, expected, finding);
}

static bool check_object(const struct place *place, struct finding *finding) {
    return check_start(place, finding) &&
           (!object_at(place->object)->extent.tail || check_tail(place, finding));
}

static bool check_all_but(uint32_t freed, struct finding *finding) {
    for (uint32_t index = 0; index < graph()->live_count; index++) {
        if (places[index].object != freed && !check_object(&places[index], finding)) {
            return false;
        }
    }
    return true;
}

bool contents_check(struct finding *finding) {
    bool right = check_all_but(0, finding);
    lines_checked = watch_written_count();
    watch_new_epoch();
    return right;
}

/* Returns false also if it cannot tell. */
static bool written_lines_are_right(uint32_t freed, struct finding *finding) {
    const struct place *checked = NULL;
    if (!writes_are_known() || mappings_have_aliases()) {
        return false;
    }
    for (size_t index = lines_checked; index < watch_written_count(); index++) {
        uintptr_t start = (uintptr_t)watch_written_line(index)->address;
        const struct place *place = contents_overlapping(start, start + LINE_BYTES);
        if (!start) {
            return false;
        }
        for (; place && place < sorted + graph()->live_count && place->start < start + LINE_BYTES;
             place++) {
            if (place != checked && place->object != freed && !check_object(place, finding)) {
                return false;
            }
            checked = place;
        }
    }
    return true;
}

bool contents_recheck(uint32_t freed, struct finding *finding) {
    if (written_lines_are_right(freed, finding)) {
        return true;
    }
    for (uint32_t index = 0; index < graph()->live_count; index++) { /* they may have been moved */
        if (places[index].object != freed) {
            places[index].start = contents_place(graph_by_ref(index)->key, 0).start;
        }
    }
    return check_all_but(freed, finding);
}
