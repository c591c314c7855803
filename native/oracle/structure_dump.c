#include "oracle/structure_dump.h"

#include "base/memory.h"
#include "drive/kind.h"
#include "drive/operations.h"
#include "drive/target.h"
#include "drive/workload.h"
#include "sandbox/process.h"
#include <string.h>

enum {
    MOST_LOOKUPS = 64,
    QUOTED_OPERATION_BYTES = 16,
    MAX_DUMP_BYTES = 1 << 28
};

static char *buffer;
static size_t buffered;

void dump_init(void) {
    buffer = reserve(2 * MAX_DUMP_BYTES + WORD_BYTES);
}

static void take_bytes(const void *bytes, size_t size) {
    if (size > MAX_DUMP_BYTES - buffered) {
        child_failed(REASON_HANG);
    }
    target_copy_out(buffer + buffered, bytes, size);
    buffered += size;
}

static void add_text(const char *text, size_t size) {
    size = least(size, MAX_DUMP_BYTES - buffered);
    memcpy(buffer + buffered, text, size);
    buffered += size;
}

/* A line for each of some steps, spread evenly over the workload. */
static void add_lookups(void) {
    uint32_t stride = 1 + (greatest(workload_length(), 1) - 1) / MOST_LOOKUPS;
    for (uint32_t number = workload_length(); number; number -= least(number, stride)) {
        const struct step *step = workload_step(number - 1);
        if (!step->kind && operations_have(step->which)) {
            struct operation operation = operation_number(step->which);
            add_text("\nct_get(", strlen("\nct_get("));
            add_text(operation.bytes, least(operation.size, QUOTED_OPERATION_BYTES));
            add_text("): ", strlen("): "));
            adapter()->get(operation.bytes, operation.size, take_bytes);
        }
    }
}

static struct dump buffered_dump(void) {
    memset(buffer + buffered, 0, WORD_BYTES);
    uint64_t digest = buffered;
    for (size_t offset = 0; offset < buffered; offset += WORD_BYTES) {
        digest = mix(digest, *(const uint64_t *)(buffer + offset));
    }
    return (struct dump){buffer, buffered, digest};
}

struct dump dump_contents(void) {
    buffered = 0;
    adapter()->dump(take_bytes);
    if (adapter()->get) {
        add_lookups();
    }
    return buffered_dump();
}

struct dump dump_after_lookups(void) {
    buffered = 0;
    add_lookups();
    size_t lookup_bytes = buffered;
    adapter()->dump(take_bytes);
    memcpy(buffer + buffered, buffer, lookup_bytes);
    memmove(buffer, buffer + lookup_bytes, buffered);
    return buffered_dump();
}
