#include "emulate/stops.h"

#include "base/memory.h"
#include "model/trace.h"
#include "record/hook_filter.h"
#include "sandbox/call_paths.h"
#include "sandbox/threads.h"

enum {
    MAX_STOPS = 1 << 20
};

static struct {
    uint32_t count;
    struct thread_stop list[MAX_STOPS];
} *stops;

void stops_init(void) {
    stops = share(sizeof *stops);
}

void stops_clear(void) {
    stops->count = 0;
}

/* The trace's last event is the crash or the close that the session comes after. */
void stops_begin_session(void) {
    while (stops->count && stops->list[stops->count - 1].point + 1 >= trace_length()) {
        stops->count--;
    }
}

static bool are_wanted(void) {
    return mode == MODE_RECORD && call_paths_are_whole();
}

uint32_t stops_site_here(void) {
    return are_wanted() ? call_path_site_here() : 0;
}

/* The driver's own waits tell nothing, and threads that spin must leave room for the rest. */
void stops_add(enum stop_kind kind, uint32_t site) {
    bool was_asked_for = kind != STOP_END_OF_TURN && kind != STOP_WAIT;
    if (are_wanted() && (site || kind != STOP_WAIT) &&
        stops->count < (was_asked_for ? MAX_STOPS : MAX_STOPS / 2)) {
        stops->list[stops->count++] = (struct thread_stop){kind, trace_length(), site,
                                                           threads_number(), threads_is_drivers()};
    }
}

uint32_t stops_count(void) {
    return stops->count;
}

void stops_write(FILE *stream) {
    fwrite(stops->list, sizeof *stops->list, stops->count, stream);
}
