/* The nanoseconds for one operation on a 64-byte object: bare, and as part of a durable update of
 * a list that hangs from the root. The amount is the number of objects. */
#include "heap.h"

static ct_ref *objects;

static void allocate_bare(size_t count) {
    for (size_t index = 0; index < count; index++) {
        objects[index] = heap_bare_alloc(COSTS_OBJECT_BYTES);
    }
}

static void free_bare(size_t count) {
    for (size_t index = 0; index < count; index++) {
        heap_bare_free(objects[index]);
    }
}

static void push(size_t count) {
    ct_ref head = 0;
    for (size_t index = 0; index < count; index++) {
        heap_begin();
        head = heap_expect_room(costs_new_object(COSTS_OBJECT_BYTES, 1, head));
        ct_set_root(head);
        heap_commit();
        objects[index] = head;
    }
}

static void pop(size_t count) {
    for (size_t left = count; left > 0; left--) {
        heap_begin();
        ct_set_root(left > 1 ? objects[left - 2] : 0);
        ct_free(objects[left - 1]);
        heap_commit();
    }
}

/* ct_free_from leaves a null behind, so with that interface the list changes at its far end. */

static void append(size_t count) {
    ct_ref last = 0;
    for (size_t index = 0; index < count; index++) {
        last = heap_expect_room(costs_new_object_into(last, COSTS_OBJECT_BYTES));
        objects[index] = last;
    }
}

static void cut_off(size_t count) {
    for (size_t left = count; left > 0; left--) {
        ct_free_from(left > 1 ? objects[left - 2] : 0, 0, objects[left - 1]);
    }
}

static void measure(void (*operations)(size_t count)) {
    uint64_t start_ns = costs_now_ns();
    operations(costs_settings()->amount);
    costs_report((double)(costs_now_ns() - start_ns) / (double)costs_settings()->amount);
}

void costs_small_objects(void) {
    objects = costs_reserve(costs_settings()->amount * sizeof *objects);
    void (*grow)(size_t count) = ct_alloc_into ? append : push;
    void (*shrink)(size_t count) = ct_alloc_into ? cut_off : pop;
    heap_open();
    grow(costs_settings()->amount); /* so that the kernel has provided the pages */
    shrink(costs_settings()->amount);
    measure(allocate_bare);
    measure(free_bare);
    measure(grow);
    measure(shrink);
}
