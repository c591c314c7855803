#include "drive/driver.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "drive/object_graph.h"
#include "drive/room.h"
#include "drive/target.h"
#include "model/trace.h"
#include "record/landmarks.h"
#include "record/recorder.h"
#include <string.h>

static uint8_t *buffers[MAX_THREADS];

void driver_mark(enum event_kind kind, uint64_t before, uint64_t after) {
    record_mark(kind, before, after);
    if (begins_stretch(kind) || kind == EVENT_CLOSED) {
        const struct op *op = op_at(kind == EVENT_BEGIN ? after : 0);
        landmarks_start_stretch(kind == EVENT_CLOSED ? 0 : trace_length() - 1,
                                op->after.size ? op->after.size : op->before.size);
    }
    graph_follow(&(struct event){.kind = kind, .before = before, .after = after});
}

static void write_slot(const struct op *op, ct_ref ref) {
    if (op->holder == ROOT_HOLDER) {
        adapter()->set_root(ref);
    } else {
        target_write(object_at(op->holder)->extent.ref, op->slot * WORD_BYTES, &ref, sizeof ref);
    }
}

static void write_stamp(const struct op *op, const struct extent *extent) {
    uint32_t refs = object_at(op->victim)->refs;
    target_write(extent->ref, refs * WORD_BYTES, payload_pattern(extent->stamp, MAX_STAMP_BYTES),
                 stamp_bytes(extent, refs));
}

/* A store that spans two words can tear, and that would be the driver's fault. */
static bool could_tear(ct_ref ref) {
    bool own_ordering = !adapter()->begin && !adapter()->checkpoint && !adapter()->read;
    return own_ordering && (uintptr_t)target_address(ref) % WORD_BYTES;
}

static bool uses_destination(const struct op *op) {
    return adapter()->alloc_into && !op->plain;
}

/* So an object that is not aligned holds no references: it is freed again at once. */
static void refuse_as_holder(struct op *op) {
    if ((op->holder == ROOT_HOLDER && op->kind == OP_ALLOC) || uses_destination(op)) {
        give_up(TROUBLE_PROGRAM,
                "ct_alloc(%d) returned an object that is not aligned to 8 bytes, "
                "so no reference in it can be stored atomically",
                (int)op->after.size);
    }
    op->kind = OP_SCRATCH;
}

static void fill(struct op *op, ct_ref ref) {
    op->after.ref = ref;
    if (op->refs && could_tear(ref)) {
        refuse_as_holder(op);
    }
    reply_count_change();
    if (!buffers[op->thread]) {
        buffers[op->thread] = reserve(MAX_PIECE_BYTES);
    }
    uint8_t *contents = buffers[op->thread];
    size_t payload_start = op->refs * WORD_BYTES;
    for (uint32_t slot = 0; slot < op->refs; slot++) {
        ((ct_ref *)contents)[slot] = edge_ref(op->edges[slot]);
    }
    memcpy(contents + payload_start, payload_pattern(op_number(op), op->after.filled),
           op->after.filled - payload_start);
    target_write(ref, 0, contents, op->after.filled);
    for (struct piece piece = {0}; object_next_tail_piece(op_number(op), op->after.tail, &piece);) {
        target_write(ref, piece.offset, piece.bytes, piece.size);
    }
}

static bool allocate(struct op *op) {
    ct_ref ref = room_is_left(op->after.size, 0) ? adapter()->alloc(op->after.size, op->refs) : 0;
    if (ref) {
        fill(op, ref);
    }
    return ref;
}

static __thread struct op *being_filled;

static void fill_for_adapter(ct_ref ref) {
    fill(being_filled, ref);
}

/* The op is one call of the adapter's. */
static void perform_with_destination(struct op *op) {
    ct_ref holder = object_at(op->holder)->extent.ref;
    size_t offset = op->slot * WORD_BYTES;
    if (op->kind == OP_FREE) {
        adapter()->free_from(holder, offset, op->before.ref);
        return;
    }
    being_filled = op;
    ct_ref ref =
        room_is_left(op->after.size, 0)
            ? adapter()->alloc_into(holder, offset, op->after.size, op->refs, fill_for_adapter)
            : 0;
    if (ref && ref != op->after.ref) {
        give_up(TROUBLE_PROGRAM,
                "ct_alloc_into returned an object on which it had not called `fill`");
    }
    op->failed = ref ? FAILURE_NONE : FAILURE_FULL;
}

/* If the object stays where it is, only a new stamp shows that the step happened. If it moves, its
 * old contents must come along, and are left alone so that they can be checked. */
static bool resize(struct op *op) {
    ct_ref ref =
        room_is_left(op->after.size, 0) ? adapter()->realloc(op->before.ref, op->after.size) : 0;
    op->after.stamp = ref == op->before.ref ? op->after.stamp : op->before.stamp;
    __atomic_store_n(&op->after.ref, ref, __ATOMIC_RELEASE);
    uint32_t refs = object_at(op->victim)->refs;
    size_t stamp_end = refs * WORD_BYTES + stamp_bytes(&op->after, refs);
    for (size_t offset = op->before.filled, end; ref && offset < op->after.filled; offset = end) {
        uint32_t version = offset < stamp_end ? op->after.stamp : op->victim;
        end = offset < stamp_end ? stamp_end : op->after.filled;
        target_write(ref, offset, payload_pattern(version, end) + offset - refs * WORD_BYTES,
                     end - offset);
    }
    if (ref == op->before.ref) {
        write_stamp(op, &op->after);
    }
    return ref;
}

static void perform(struct op *op) {
    if (uses_destination(op) && (op->kind == OP_ALLOC || op->kind == OP_FREE)) {
        perform_with_destination(op);
        return;
    }
    bool failed = op_allocates(op) ? !allocate(op) : op->kind == OP_REALLOC && !resize(op);
    if (failed || (op->kind == OP_WRITE && could_tear(op->before.ref))) {
        op->failed = op->failed ? op->failed : FAILURE_FULL;
        return;
    }
    if (op_changes_slot(op)) {
        write_slot(op, op_new_ref(op));
    }
    if (op->kind == OP_WRITE) {
        write_stamp(op, &op->after);
    } else if (op->kind == OP_SCRATCH) {
        adapter()->free(op->after.ref);
    } else if (op_frees(op)) {
        adapter()->free(op->before.ref);
    }
}

void driver_perform(uint32_t first, uint32_t last) {
    bool aborts = op_at(first)->failed == FAILURE_ABORTED;
    target_begin();
    for (uint32_t number = first; number <= last; number++) {
        perform(op_at(number));
    }
    if (aborts) {
        adapter()->abort();
    } else {
        target_commit();
    }
}

void driver_persist_again(const struct op *op) {
    if (op->kind == OP_WRITE) {
        write_stamp(op, &op->after);
    } else {
        write_slot(op, op_new_ref(op));
    }
}
