#include "model/stores.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "model/trace.h"

static struct link {
    uint32_t next;
    uint32_t previous;
    uint32_t batch;   /* the first event of the run of joined stores that it is in */
    uint32_t copy;    /* the first event of the copy that it is a word of, or else itself */
    uint32_t horizon; /* in that first event: no store from here on overtakes it */
    struct store_marks marks;
} *links;

static struct store_values *restated;

static const uint32_t NO_HORIZON = UINT32_MAX;

void stores_init(void) {
    links = share((MAX_EVENTS + 1) * sizeof *links);
    restated = share((MAX_EVENTS + 1) * sizeof *restated);
}

void stores_append(uint32_t store, uint32_t last, struct fault fault, bool streams_are_loose) {
    uint8_t flags = fault.unit_bytes ? events[store].flags : flags_under_kill(&events[store]);
    INVARIANT(events[store].kind == EVENT_STORE && last < store);
    bool copies_are_loose = fault.unit_bytes != WORD_BYTES;
    bool is_stream = streams_are_loose && (flags & FLAG_STREAM);
    uint32_t batch = flags & FLAG_JOINED ? links[store - 1].batch : store;
    uint32_t copy = copies_are_loose && (flags & FLAG_SAME_COPY) ? links[store - 1].copy : store;
    fault_around(&links[store]);
    links[store] = (struct link){.previous = last, .batch = batch, .copy = copy};
    links[copy].horizon = is_stream ? NO_HORIZON : store + 1;
    links[last].next = last ? store : 0;
}

void stores_drop_earlier(uint32_t store) {
    links[store].previous = 0;
}

uint32_t store_next(uint32_t store) {
    return links[store].next;
}

uint32_t store_previous(uint32_t store) {
    return links[store].previous;
}

struct store_marks *store_marks(uint32_t store) {
    return &links[store].marks;
}

uint32_t store_batch_start(uint32_t store) {
    while (links[store].previous && links[links[store].previous].batch == links[store].batch) {
        store = links[store].previous;
    }
    return store;
}

uint32_t store_batch_end(uint32_t store) {
    while (links[store].next && links[links[store].next].batch == links[store].batch) {
        store = links[store].next;
    }
    return store;
}

struct store_values store_values(uint32_t store) {
    return links[store].marks.is_restated
               ? restated[store]
               : (struct store_values){events[store].before, events[store].after};
}

uint64_t store_restate(uint32_t store, uint64_t before, uint8_t left, bool for_good) {
    struct store_marks *marks = &links[store].marks;
    uint8_t written = trace_written_bytes(store) & left & ~marks->cut_bytes;
    uint64_t bits = bits_of_bytes(written);
    marks->is_restated = true;
    marks->cut_bytes |= for_good ? ~left : 0;
    restated[store] =
        (struct store_values){before, (before & ~bits) | (events[store].after & bits)};
    return restated[store].after;
}

uint64_t store_changed_bytes(uint32_t store) {
    struct store_values values = store_values(store);
    return (uint64_t)differing_bytes(values.before, values.after)
           << events[store].location % LINE_BYTES;
}

static uint32_t horizon_of(uint32_t store) {
    return links[links[store].copy].horizon;
}

bool store_is_loose(uint32_t store) {
    return horizon_of(store) > store + 1;
}

/* A copy stores each byte once, so only a non-temporal store can have one. */
uint32_t store_next_to_word(uint32_t store) {
    uint32_t later = horizon_of(store) == NO_HORIZON ? links[store].next : 0;
    while (later && events[later].location != events[store].location) {
        later = links[later].next;
    }
    return later;
}

uint32_t store_cut(uint32_t store) {
    for (uint32_t later; (later = store_next_to_word(store));) {
        store = later;
    }
    return store_is_loose(store) ? horizon_of(store) : store_batch_start(store);
}

bool store_is_needed(uint32_t store, uint32_t wanted, uint32_t top) {
    for (; store && store <= top; store = store_next_to_word(store)) {
        if (store == wanted || horizon_of(store) <= top) {
            return true;
        }
    }
    return false;
}
