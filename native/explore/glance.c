#include "explore/glance.h"

#include "base/memory.h"
#include "drive/object_graph.h"
#include "explore/exploration.h"
#include "model/image.h"
#include "model/trace.h"

enum {
    LAST_OPS = 4
};

static struct {
    uint32_t due[4]; /* the first point from each of these on is taken */
    uint32_t all_from;
} *glance;

void glance_init(void) {
    glance = share(sizeof *glance);
}

static int change_in_objects(const struct event *end) {
    int change = 0;
    for (const struct op *op = op_at(end->before); op <= op_at(end->after); op++) {
        change +=
            op->failed ? 0 : (op->kind == OP_ALLOC) - (op->kind == OP_FREE || op->kind == OP_DROP);
    }
    return change;
}

void glance_begin(const struct exploration *how) {
    uint32_t begins[LAST_OPS] = {0};
    uint32_t op_count = 0, last_end = 0, peak = 0, close = 0;
    int objects = 0, most_objects = 0;
    for (uint32_t index = 0; index < trace_length(); index++) {
        if (events[index].kind == EVENT_BEGIN) {
            begins[op_count++ % LAST_OPS] = index;
        } else if (events[index].kind == EVENT_END) {
            objects += change_in_objects(&events[index]);
            peak = objects >= most_objects ? index + 1 : peak;
            most_objects = objects > most_objects ? objects : most_objects;
            last_end = index;
        } else if (events[index].kind == EVENT_CLOSE) {
            close = index;
        }
    }
    uint32_t first = begins[op_count < LAST_OPS ? 0 : op_count % LAST_OPS];
    glance->due[0] = peak;
    glance->due[1] =
        first + mix(how->salt, trace_length()) % (greatest(last_end, first) - first + 1);
    glance->due[2] = close;
    glance->due[3] = trace_length();
    glance->all_from = how->focus[0] ? first : UINT32_MAX;
}

bool glance_takes_point(void) {
    bool taken = image_position() >= glance->all_from;
    for (size_t index = 0; index < COUNT(glance->due); index++) {
        if (glance->due[index] <= image_position()) {
            glance->due[index] = UINT32_MAX;
            taken = true;
        }
    }
    return taken;
}
