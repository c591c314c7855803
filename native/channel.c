#include "channel.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/operations.h"
#include "drive/target.h"
#include "drive/workload.h"
#include "emulate/stops.h"
#include "explore/novelty.h"
#include "explore/replay.h"
#include "explore/verdicts.h"
#include "model/disk.h"
#include "model/excuses.h"
#include "model/image.h"
#include "model/shadow.h"
#include "model/stores.h"
#include "model/trace.h"
#include "record/access_log.h"
#include "record/landmarks.h"
#include "record/site_uses.h"
#include "sandbox/libraries.h"
#include "sandbox/process.h"
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    OUTPUT_BYTES = 2000,
    PIPE_BYTES = 1 << 16
};

static struct python_pipes pipes;
static bool supervising;
static bool silences_errors; /* once a reply can carry them: until then Python reads them */
static struct given_crash given_crashes[MAX_CRASHES + 1];
static FILE *stream;
static char *operation_list;
static struct site *dropped;
static char output[OUTPUT_BYTES];

static void receive(void *to, size_t size) {
    for (ssize_t part; size; to = (char *)to + part, size -= part) {
        if (supervising) {
            process_await_input();
        }
        part = read(pipes.requests, to, size);
        if (part <= 0 && supervising) {
            process_shut_down();
        } else if (part <= 0) {
            _exit(0);
        }
    }
}

static void *receive_array(void *old, size_t count, size_t size) {
    void *array = realloc(old, count * size + 1);
    require(array, "allocate memory");
    receive(array, count * size);
    return array;
}

struct setup channel_open(const char *input_path) {
    int nowhere = open("/dev/null", O_RDWR);
    pipes.requests = input_path ? open(input_path, O_RDONLY) : dup(STDIN_FILENO);
    pipes.replies = dup(input_path ? nowhere : STDOUT_FILENO);
    if (!input_path) {
        dup2(nowhere, STDIN_FILENO);
        dup2(nowhere, STDOUT_FILENO);
    }
    silences_errors = !input_path;
    close(nowhere);
    struct setup given;
    receive(&given, sizeof given);
    return given;
}

/* What a session needs of a request is shared, so that a reused child sees it. */
void channel_init(void) {
    if (silences_errors) {
        dup2(STDOUT_FILENO, STDERR_FILENO);
    }

    operation_list = share(MAX_OPERATIONS_BYTES);
    dropped = share(MAX_SITES * sizeof *dropped);
}

void channel_supervise(void) {
    pipes = process_become_supervisor(pipes);
    supervising = true;
}

void channel_greet(void) {
    struct greeting greeting = {.trouble = reply_so_far()->trouble, .features = target_features()};
    memcpy(greeting.text, reply_so_far()->text, sizeof greeting.text);
    snprintf(greeting.ignored, sizeof greeting.ignored, "%s", target_ignored());
    stream = fdopen(pipes.replies, "w");
    setvbuf(stream, reserve(PIPE_BYTES), _IOFBF, PIPE_BYTES); /* each write wakes Python */
    fwrite(&greeting, sizeof greeting, 1, stream);
    fflush(stream);
}

static uint64_t received_ns;

static bool is_within_bounds(const struct request *request) {
    return request->step_count <= MAX_STEPS && request->operation_count <= MAX_OPS &&
           request->operation_bytes <= MAX_OPERATIONS_BYTES &&
           request->dropped_count <= MAX_SITES && request->excuse_count <= MAX_EXCUSES &&
           request->crash_count <= COUNT(given_crashes) && request->event_count <= MAX_EVENTS &&
           request->tried_count <= MAX_TRIED_KEYS && request->op_count <= MAX_OPS &&
           request->name_count <= MAX_FILES;
}

struct order channel_read_order(void) {
    struct request request;
    receive(&request, sizeof request);
    received_ns = now_ns();
    if (!is_within_bounds(&request)) {
        process_shut_down();
    }
    receive(workload_load(request.step_count, request.threads),
            request.step_count * sizeof(struct step));
    receive(operation_list, request.operation_bytes);
    operations_set(operation_list, request.operation_count);
    for (struct given_crash *given = given_crashes; given < given_crashes + request.crash_count;
         given++) {
        receive(&given->crash, sizeof given->crash);
        given->lost = receive_array(given->lost, given->crash.lost_count, sizeof *given->lost);
    }
    receive(dropped, request.dropped_count * sizeof *dropped);
    receive(excuses_load(request.excuse_count), request.excuse_count * sizeof(struct excuse));
    receive(novelty_load(request.tried_count), request.tried_count * sizeof(uint64_t));
    if (request.event_count) {
        history_clear();
        receive(trace_load_events(request.event_count), request.event_count * sizeof *events);
        receive(op_at(0), request.op_count * sizeof(struct op));
        receive(trace_load_names(request.name_count), request.name_count * NAME_BYTES);
    }
    return (struct order){request, given_crashes, dropped};
}

static uint32_t write_pending(FILE *to) {
    uint32_t count = 0;
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        const struct unit *unit = image_uncertain_unit(index);
        for (uint32_t store = unit->first; store; store = store_next(store), count++) {
            struct pending pending = {store, index,
                                      store <= unit->applied && !store_marks(store)->hole,
                                      store_batch_start(store) == store};
            if (to) {
                fwrite(&pending, sizeof pending, 1, to);
            }
        }
    }
    for (uint32_t index = 0; to && index < disk_pending_count(); index++) {
        uint32_t change = disk_pending(index);
        struct pending pending = {change, image_unit_count() + index, !disk_is_lost(change), true};
        fwrite(&pending, sizeof pending, 1, to);
    }
    return count + disk_pending_count();
}

static uint32_t count_ops(void) {
    uint32_t count = 1;
    for (uint32_t index = 0; index < trace_length(); index++) {
        count = events[index].kind == EVENT_BEGIN ? events[index].after + 1 : count;
    }
    return count;
}

void channel_write_reply(uint32_t options) {
    static uint32_t paths_sent;
    struct reply reply = *reply_so_far();
    bool dump = ((options & OPTION_DUMP) || verdicts_need_trace()) && !reply.trouble;
    const uint64_t *digests = verdicts_digests(&reply.outcome_count);
    const uint64_t *tried = novelty_added(&reply.tried_count);
    reply.new_modules = libraries_path_count() - paths_sent;
    reply.use_count = site_uses_count();
    reply.options = options;
    reply.elapsed_ns = now_ns() - received_ns;
    landmarks_count(&reply);
    if (has_feature(FEATURE_OPAQUE)) {
        reply.unseen_store[0] = '\0'; /* any call may seem to be the cause */
    }
    reply.output_bytes = process_read_output(output, sizeof output);
    if (dump) {
        reply.site_count = trace_site_count();
        reply.event_count = trace_length();
        reply.op_count = count_ops();
        reply.name_count = trace_name_count();
        reply.pending_count = write_pending(NULL);
        reply.access_count = access_log_count();
        reply.stop_count = stops_count();
    }
    fwrite(&reply, sizeof reply, 1, stream);
    verdicts_write(stream);
    fwrite(libraries_paths_from(paths_sent), PATH_BYTES, reply.new_modules, stream);
    paths_sent = libraries_path_count();
    site_uses_write(stream);
    fwrite(trace_site_at(0), sizeof(struct site), reply.site_count, stream);
    fwrite(trace_site_callers(), sizeof(uint32_t), reply.site_count, stream);
    fwrite(events, sizeof *events, reply.event_count, stream);
    fwrite(op_at(0), sizeof(struct op), reply.op_count, stream);
    fwrite(trace_name_at(0), NAME_BYTES, reply.name_count, stream);
    if (dump) {
        write_pending(stream);
        access_log_write(stream);
        stops_write(stream);
    }
    fwrite(digests, sizeof *digests, reply.outcome_count, stream);
    fwrite(tried, sizeof *tried, reply.tried_count, stream);
    landmarks_write(stream);
    fwrite(output, 1, reply.output_bytes, stream);
    fflush(stream);
}
