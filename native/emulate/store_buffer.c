#include "emulate/store_buffer.h"

#include "base/invariant.h"
#include "emulate/stops.h"
#include "model/trace.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/call_paths.h"
#include "sandbox/mapping_table.h"
#include "sandbox/threads.h"
#include <string.h>

enum {
    BUFFERED_STORES = 32 /* real ones hold this many, or more */
};

struct store {
    char *address;
    uint32_t size;
    uint32_t point; /* at which its events begin; 0 if it is not to the heap */
    uint32_t site;
    char other_bytes[LINE_BYTES]; /* the old ones; while it is hidden, the new ones */
};

struct buffer {
    uint32_t count;
    uint16_t thread;
    uintptr_t stack_low;
    uintptr_t stack_high;
    struct store stores[BUFFERED_STORES];
};

static bool is_followed;
static struct buffer running;
static struct buffer hidden[MAX_THREADS]; /* only the workload's threads are preempted */
static uint32_t hidden_count;
static __thread uintptr_t stack_high;

void store_buffer_begin_op(const void *top_of_stack) {
    stack_high = (uintptr_t)top_of_stack;
}

/* Where stores are found by comparison, some have no hook, and could not be listed. */
void store_buffer_follow(bool follows) {
    follows = follows && mode == MODE_RECORD && !recorder_settings()->by_comparison;
    running.count = 0;
    if (follows != is_followed) {
        is_followed = follows;
        hooks_follow_buffer(follows);
    }
}

bool store_buffer_is_followed(void) {
    return is_followed;
}

bool store_buffer_has_stores(void) {
    return running.count;
}

bool store_buffer_is_full(void) {
    return running.count == BUFFERED_STORES;
}

/* A thread's own variables may lie further up in the same block, and all their stores are seen. */
bool store_buffer_is_on_stack(const void *address) {
    return threads_on_stack(address, 1) && (uintptr_t)address < stack_high;
}

static void drain_oldest(uint32_t count) {
    running.count -= count;
    memmove(running.stores, running.stores + count, running.count * sizeof *running.stores);
}

void store_buffer_add(void *address, size_t size) {
    INVARIANT(is_followed && size <= LINE_BYTES);
    struct store store = {.address = address, .size = size};
    if (mapping_shared_at(address)) {
        record_settle();
        store.point = trace_length();
    }
    store.site = store.point ? call_path_site_here() : stops_site_here();
    memcpy(store.other_bytes, address, size);
    if (store_buffer_is_full()) {
        drain_oldest(1);
    }
    running.stores[running.count++] = store;
}

void store_buffer_drain(void) {
    running.count = 0;
}

static uint32_t count_up_to_heap(void) {
    uint32_t count = running.count;
    while (count && !running.stores[count - 1].point) {
        count--;
    }
    return count;
}

bool store_buffer_has_heap_stores(void) {
    return count_up_to_heap();
}

void store_buffer_drain_heap(void) {
    drain_oldest(count_up_to_heap());
}

static void exchange_bytes(struct store *store) {
    char present[LINE_BYTES];
    memcpy(present, store->address, store->size);
    memcpy(store->address, store->other_bytes, store->size);
    memcpy(store->other_bytes, present, store->size);
}

void store_buffer_hide(uint32_t most, enum stop_kind why, uint32_t site) {
    INVARIANT(hidden_count < COUNT(hidden));
    if (most && most < running.count) {
        drain_oldest(running.count - most);
    }
    record_settle();
    for (struct store *store = running.stores + running.count; store-- > running.stores;) {
        if (store->point) {
            record_take_back_stores(store->point);
        }
        exchange_bytes(store);
    }
    stops_add(why, site);
    for (uint32_t index = 0; index < running.count; index++) {
        stops_add(STOP_HIDDEN_STORE, running.stores[index].site);
    }
    running.thread = threads_number();
    running.stack_low = threads_stack_low();
    running.stack_high = stack_high;
    hidden[hidden_count++] = running;
    running.count = 0;
}

/* The running thread's stores come before these, so they can no longer be undone. */
static void show(struct buffer *buffer) {
    store_buffer_drain();
    for (struct store *store = buffer->stores; store < buffer->stores + buffer->count; store++) {
        if (store->point) {
            record_late_store(store->address, store->size, store->site);
        }
        exchange_bytes(store);
    }
    record_settle();
    *buffer = hidden[--hidden_count];
}

void store_buffer_resume(void) {
    for (uint32_t index = hidden_count; index-- > 0;) {
        if (hidden[index].thread == threads_number()) {
            show(&hidden[index]);
        }
    }
}

bool store_buffers_hide_any(void) {
    return hidden_count;
}

void store_buffers_drain_all(void) {
    while (hidden_count) {
        show(&hidden[0]);
    }
}

void store_buffers_note_access(const void *address) {
    for (uint32_t index = hidden_count; index-- > 0;) {
        struct buffer *buffer = &hidden[index];
        if ((uintptr_t)address >= buffer->stack_low && (uintptr_t)address < buffer->stack_high) {
            show(buffer);
        }
    }
}
