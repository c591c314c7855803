#include "oracle/contents.h"

#include "base/memory.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "record/changed_lines.h"
#include "record/hook_filter.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/last_moment.h"
#include "sandbox/mapping_table.h"
#include "sandbox/process.h"
#include "sandbox/resettable.h"
#include <stdlib.h>
#include <string.h>

static struct place *places;
static struct place *sorted; /* by address */
static struct place *sorting_room;
static uint8_t *read_buffer;
static bool *compares_all;

void contents_init(void) {
    places = reserve(MAX_OPS * sizeof *places);
    sorting_room = reserve(MAX_OPS * sizeof *sorting_room);
    read_buffer = reserve(MAX_PIECE_BYTES);
    compares_all = share(sizeof *compares_all);
}

void contents_configure(bool wants_all_compared) {
    *compares_all = wants_all_compared;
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

/* Its location plus 1, as graph_note_verified wants it, or 0 unless all of it lies in a file. */
static inline uint64_t place_in_files(const struct place *place) {
    const void *start = (const void *)place->start;
    const struct mapping *mapping = mapping_shared_at(start);
    size_t size = place->end - place->start;
    return mapping && mapping_clamp(mapping, start, size) == size
               ? mapping_location(mapping, start) + 1
               : 0;
}

static inline void locate(struct place *place, uint32_t number) {
    const struct object *object = object_at(number);
    struct place found = contents_place(object->extent.ref, object->extent.size);
    place->start = found.start;
    place->end = found.end;
    place->object = number;
    place->walked = false;
    place->verified_at = object->verified_at == place_in_files(&found) ? object->verified_at : 0;
}

void contents_locate(void) {
    const struct entry *entries = graph_by_ref(0);
    for (uint32_t index = 0, count = graph()->live_count; index < count; index++) {
        locate(&places[index], entries[index].object);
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

/* Whether changed_lines.h has been told of every change that this recovery has made. */
static bool changes_are_known(void) {
    return !*compares_all && !adapter()->read && watch_sees_accesses() &&
           !watch_has_unlogged_change() && !reset_is_forbidden();
}

/* An object whose bytes are being compared. */
struct subject {
    uint32_t number;
    const uint8_t *bytes;
    uint64_t verified_at; /* the last check found it right in this same place; otherwise 0 */
};

/* Every byte counts as read, whether it is compared or not, since the verdict depends on it. */
static bool same_payload(struct subject subject, size_t offset, size_t end, const uint8_t *expected,
                         struct finding *finding) {
    for (size_t part; offset < end; offset += part, expected += part) {
        part = least(end - offset, MOST_BYTES_ASKED_ABOUT);
        watch_read(subject.bytes + offset, part);
        bool may_differ =
            !subject.verified_at || changed_lines_touch(subject.verified_at - 1 + offset, part);
        if (may_differ &&
            !same_bytes(subject.number, subject.bytes, offset, part, expected, finding)) {
            return false;
        }
    }
    return true;
}

static bool check_tail(struct subject subject, struct finding *finding) {
    const struct extent *extent = &object_at(subject.number)->extent;
    for (struct piece piece = {0}; object_next_tail_piece(subject.number, extent->tail, &piece);) {
        struct subject part = {subject.number,
                               target_read(extent->ref, piece.offset, piece.size, read_buffer), 0};
        if (subject.verified_at && part.bytes == subject.bytes + piece.offset) {
            part.verified_at = subject.verified_at + piece.offset;
        }
        if (!same_payload(part, 0, piece.size, piece.bytes, finding)) {
            finding->offset += piece.offset;
            return false;
        }
    }
    return true;
}

static bool check_start(struct subject subject, struct finding *finding) {
    uint32_t number = subject.number;
    const struct object *object = object_at(number);
    const struct extent *extent = &object->extent;
    const uint8_t *expected = payload_pattern(number, extent->filled);
    size_t offset = object->refs * WORD_BYTES;
    if (adapter()->read) {
        subject.bytes = target_read(extent->ref, 0, extent->filled, read_buffer);
    } else {
        last_moment_note_object(extent->ref, subject.bytes, extent->size);
    }
    watch_read(subject.bytes, least(extent->filled, offset + MAX_STAMP_BYTES));
    for (uint32_t slot = 0; slot < object->refs; slot++) {
        uint64_t held = load_word(subject.bytes + slot * WORD_BYTES);
        if (held != edge_ref(object->edges[slot])) {
            return wrong(finding, REASON_WRONG_REF, number, slot, edge_ref(object->edges[slot]),
                         held);
        }
    }
    if (extent->stamp != number) {
        size_t size = stamp_bytes(extent, object->refs);
        if (!same_bytes(number, subject.bytes, offset, size, payload_pattern(extent->stamp, size),
                        finding)) {
            return false;
        }
        offset += size;
        expected += size;
    }
    return same_payload(subject, offset, extent->filled, expected, finding);
}

static __attribute__((noinline)) bool check_object(const struct place *place, bool are_known,
                                                   struct finding *finding) {
    struct subject subject = {place->object, (const uint8_t *)place->start,
                              are_known ? place->verified_at : 0};
    return check_start(subject, finding) &&
           (!object_at(place->object)->extent.tail || check_tail(subject, finding));
}

static inline bool is_as_verified(const struct place *place) {
    return place->verified_at &&
           !changed_lines_touch(place->verified_at - 1, place->end - place->start);
}

/* An object is passed over if it is as the last check found it, and has no line of which the search
 * wants to hear. */
static bool check_all(bool are_known, struct finding *finding) {
    for (struct place *place = places, *end = place + graph()->live_count; place < end; place++) {
        if (are_known && is_as_verified(place) &&
            !hooks_may_watch_range((const void *)place->start, place->end - place->start)) {
            continue;
        }
        if (!check_object(place, are_known, finding)) {
            return false;
        }
        place->verified_at = are_known ? place_in_files(place) : 0;
        graph_note_verified(place->object, place->verified_at);
    }
    return true;
}

bool contents_check(struct finding *finding) {
    watch_new_epoch();
    size_t written = watch_written_count();
    bool right = check_all(changes_are_known(), finding);
    if (right && watch_written_count() == written) {
        changed_lines_clear();
    } else {
        changed_lines_add_all();
    }
    return right;
}

bool contents_recheck(uint32_t freed, struct finding *finding) {
    bool are_known = changes_are_known();
    for (struct place *place = places, *end = place + graph()->live_count; place < end; place++) {
        if (place->object == freed || (are_known && is_as_verified(place))) {
            continue;
        }
        struct place present; /* it may have been moved */
        locate(&present, place->object);
        if (!check_object(&present, are_known, finding)) {
            return false;
        }
    }
    return true;
}
