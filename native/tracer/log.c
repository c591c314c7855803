#include "log.h"

#include <stdio.h>
#include <string.h>

#include "waiting.h"

enum {
    MOST_MEBIBYTES = 256,
    MOST_OPERATIONS = 500000,
    MOST_NEW_NODES = 20000
};

static FILE *file;
static const char *current_call = "";
static bool is_joined, has_failed;
static uint64_t bytes_written, operations, new_nodes;

void log_open(const char *path) {
    bytes_written = operations = new_nodes = has_failed = 0;
    file = fopen(path, "we");
    if (!file) {
        run_end("trouble %s cannot be written", path);
    }
}

bool log_close(void) {
    has_failed |= file && fclose(file) != 0;
    file = NULL;
    return !has_failed;
}

void log_begin_operation(const char *call) {
    current_call = call;
    is_joined = false;
}

static void count(const struct record *record) {
    bytes_written += record->size;
    operations += !is_joined;
    new_nodes += record->kind == RECORD_NEW;
    if (bytes_written >> 20 >= MOST_MEBIBYTES) {
        run_end("trouble it writes more than the limit of %d MiB", MOST_MEBIBYTES);
    }
    if (operations > MOST_OPERATIONS) {
        run_end("trouble it makes more than the limit of %d file operations", MOST_OPERATIONS);
    }
    if (new_nodes > MOST_NEW_NODES) {
        run_end("trouble it creates more than the limit of %d files", MOST_NEW_NODES);
    }
}

void log_add(struct record record, const void *bytes) {
    if (record.kind != RECORD_FOUND && record.kind <= RECORD_OUTPUT) {
        count(&record);
        waiting_note_progress();
        record.is_joined = is_joined;
        is_joined = true;
    }
    memcpy(record.call, current_call, least(strlen(current_call), sizeof record.call));
    has_failed |= fwrite(&record, sizeof record, 1, file) != 1;
    has_failed |= record.size && fwrite(bytes, record.size, 1, file) != 1;
}

void log_add_text(struct record record, const char *text) {
    record.size = strlen(text);
    log_add(record, text);
}
