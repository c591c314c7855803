#include "drive/room.h"

#include "base/setup.h"
#include "drive/object_graph.h"

enum {
    USABLE_PARTS = 4, /* one in so many of the heap */
    HEADER_BYTES = 32
};

uint64_t room_taken_by(uint64_t size) {
    return size + size / 4 + HEADER_BYTES;
}

bool room_is_left(uint64_t size, uint64_t probed) {
    if (setup()->when_full != FULL_ABORTS) {
        return true;
    }
    uint64_t taken = probed + room_taken_by(size);
    for (uint32_t index = 0; index < graph()->live_count; index++) {
        taken += room_taken_by(object_at(graph_by_age(index)->object)->extent.size);
    }
    for (uint32_t index = 0; index < graph()->garbage_count; index++) {
        taken += room_taken_by(object_at(graph_garbage()[index])->extent.size);
    }
    for (uint32_t index = 0; index < graph()->flight_count; index++) {
        const struct op *op = graph_in_flight(index);
        taken += op->after.ref ? room_taken_by(op->after.size) : 0;
    }
    return taken <=
           setup()->heap_size / USABLE_PARTS + (probed ? setup()->heap_size / USABLE_PARTS / 2 : 0);
}
