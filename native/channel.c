#include "channel.h"

#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/operations.h"
#include "drive/target.h"
#include "explore/verdicts.h"
#include "model/image.h"
#include "model/trace.h"
#include "record/recorder.h"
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

struct given_crash given_crashes[MAX_CRASHES + 1];
static FILE *stream;
static char *operation_list;
static struct site *dropped;
static char output[OUTPUT_BYTES];

static void receive(void *to, size_t size) {
    for (ssize_t part; size; to = (char *)to + part, size -= part) {
        if (status) {
            process_await_input();
        }
        part = read(channel_in, to, size);
        if (part <= 0 && status) {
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

void channel_open(const char *input_path) {
    int nowhere = open("/dev/null", O_RDWR);
    channel_in = input_path ? open(input_path, O_RDONLY) : dup(STDIN_FILENO);
    channel_out = dup(input_path ? nowhere : STDOUT_FILENO);
    if (!input_path) {
        dup2(nowhere, STDIN_FILENO);
        dup2(nowhere, STDOUT_FILENO);
        dup2(nowhere, STDERR_FILENO);
    }
    close(nowhere);
    receive(&setup, sizeof setup);
}

/* What a session needs of a request is shared, so that the resident sees it. */
void channel_init(void) {
    steps = share(MAX_STEPS * sizeof *steps);
    operation_list = share(MAX_OPERATIONS_BYTES);
    recorder->dropped = dropped = share(MAX_SITES * sizeof *dropped);
}

void channel_greet(void) {
    struct greeting greeting = {.trouble = reply->trouble, .features = target_features};
    memcpy(greeting.text, reply->text, sizeof greeting.text);
    stream = fdopen(channel_out, "w");
    setvbuf(stream, reserve(PIPE_BYTES), _IOFBF, PIPE_BYTES); /* each write wakes Python */
    fwrite(&greeting, sizeof greeting, 1, stream);
    fflush(stream);
}

void channel_read_request(void) {
    receive(&request, sizeof request);
    if (request.step_count > MAX_STEPS || request.operation_count > MAX_OPS ||
        request.operation_bytes > MAX_OPERATIONS_BYTES || request.dropped_count > MAX_SITES) {
        process_shut_down();
    }
    receive(steps, request.step_count * sizeof *steps);
    receive(operation_list, request.operation_bytes);
    operations_set(operation_list);
    for (struct given_crash *given = given_crashes; given < given_crashes + request.crash_count;
         given++) {
        receive(&given->crash, sizeof given->crash);
        given->lost = receive_array(given->lost, given->crash.lost_count, sizeof *given->lost);
    }
    receive(dropped, request.dropped_count * sizeof *dropped);
    if (request.event_count) {
        history_clear();
        receive(events, request.event_count * sizeof *events);
        receive(ops, request.op_count * sizeof *ops);
        receive(trace->names, request.name_count * sizeof trace->names[0]);
        trace->count = request.event_count;
        trace->name_count = request.name_count;
    }
}

static uint32_t write_pending(FILE *to) {
    uint32_t count = 0;
    for (uint32_t index = 0; index < image->unit_count; index++) {
        const struct unit *unit = uncertain_units[index];
        for (uint32_t store = unit->first; store; store = image_next_store(store), count++) {
            struct pending pending = {store, index, store <= unit->applied,
                                      image_batch_start(store) == store};
            if (to) {
                fwrite(&pending, sizeof pending, 1, to);
            }
        }
    }
    return count;
}

static uint32_t count_ops(void) {
    uint32_t count = 1;
    for (uint32_t index = 0; index < trace->count; index++) {
        count = events[index].kind == EVENT_BEGIN ? events[index].after + 1 : count;
    }
    return count;
}

void channel_write_reply(void) {
    bool dump = has_option(OPTION_DUMP) && !reply->trouble;
    static uint32_t modules_sent;
    reply->new_modules = module_paths->count - modules_sent;
    reply->use_count = site_uses_count();
    reply->options = request.options;
    reply->output_bytes = process_read_output(output, sizeof output);
    if (dump) {
        reply->site_count = trace->site_count;
        reply->event_count = trace->count;
        reply->op_count = count_ops();
        reply->name_count = trace->name_count;
        reply->pending_count = write_pending(NULL);
    }
    fwrite(reply, sizeof *reply, 1, stream);
    verdicts_write(stream);
    fwrite(module_paths->paths[modules_sent], PATH_BYTES, reply->new_modules, stream);
    modules_sent = module_paths->count;
    site_uses_write(stream);
    fwrite(trace->sites, sizeof *trace->sites, reply->site_count, stream);
    fwrite(events, sizeof *events, reply->event_count, stream);
    fwrite(ops, sizeof *ops, reply->op_count, stream);
    fwrite(trace->names, NAME_BYTES, reply->name_count, stream);
    if (dump) {
        write_pending(stream);
    }
    fwrite(outcome_digests, sizeof *outcome_digests, reply->outcome_count, stream);
    fwrite(output, 1, reply->output_bytes, stream);
    fflush(stream);
}
