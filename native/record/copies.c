#include "record/copies.h"

#include "model/shadow.h"
#include "model/trace.h"
#include "record/new_stores.h"
#include "sandbox/call_paths.h"
#include "sandbox/files.h"
#include "sandbox/mapping_table.h"
#include <stdlib.h>
#include <string.h>

enum {
    LARGEST_PIECE_BYTES = 64
};

static void copy_part(struct batch *batch, char *to, const char *from, int byte, size_t size) {
    const struct mapping *mapping = mapping_shared_at(to);
    if (mapping) {
        new_stores_expect_none(to, mapping_location(mapping, to), size);
    }
    if (from) {
        memcpy(to, from, size);
    } else {
        memset(to, byte, size);
    }
    if (mapping) {
        new_stores_add(batch, to, mapping_location(mapping, to), size);
    }
    recording_die_if_due();
}

/* A library copies in pieces of one power of two, counted from both ends. So if an end is not on a
 * word's boundary, some words are stored in two parts. This gives how far it is from `done` to the
 * next place where that can happen. strcpy ends with a short piece, however long the string is. */
static size_t distance_to_seam(const char *to, size_t done, size_t size) {
    bool has_tail = (uintptr_t)(to + size) % WORD_BYTES && size - done > 4;
    size_t nearest = size - done - (has_tail ? 4 : 0);
    size_t last_word = round_down(size, WORD_BYTES);
    nearest = last_word > done ? least(nearest, last_word - done) : nearest;
    size_t least_piece = size < 4 ? 1 : size < 8 ? 4 : size < 16 ? 8 : 16;
    for (size_t piece = least_piece; piece < size && piece <= LARGEST_PIECE_BYTES; piece *= 2) {
        nearest = piece > done ? least(nearest, piece - done) : nearest;
        nearest = size - piece > done ? least(nearest, size - piece - done) : nearest;
    }
    return nearest;
}

void record_copy(void *to, const void *from, int byte, size_t size, enum store_kind kind) {
    /* Where a real kill can land inside the copy, the words must go in the order recorded. */
    size_t stride = recording_may_be_killed() ? WORD_BYTES : PAGE_BYTES;
    bool has_seams = kind == STORE_COPY;
    char *spare = NULL;
    if (from && (const char *)from < (char *)to + size && (char *)to < (const char *)from + size) {
        from = spare = memcpy(malloc(size), from, size);
    }
    record_settle();
    struct batch batch =
        batch_of(call_path_site_here(), 0, kind == STORE_COPY ? FLAG_SAME_COPY : 0);
    for (size_t done = 0, part; done < size; done += part) {
        char *next = (char *)to + done;
        part = least(size - done, stride - (uintptr_t)next % stride);
        part = has_seams ? least(part, distance_to_seam(to, done, size)) : part;
        copy_part(&batch, next, from ? (const char *)from + done : NULL, byte, part);
    }
    free(spare);
    record_library_runs(); /* the copy may have been its call */
}

void record_durable_copy(void *to, const void *from, size_t size) {
    record_settle();
    struct batch batch = batch_of(0, 0, FLAG_JOINED);
    copy_part(&batch, to, from, 0, size);
    recording_add_flush(EVENT_SYNC, FLAG_IMPLICIT, 0, mapping_location(mapping_at(to), to), size);
}

/* A write makes its file longer one page at a time, as it fills each. Returns whether it did. */
static bool record_growth(uint64_t location, size_t size) {
    uint32_t file = location_file(location);
    struct event event = {.kind = EVENT_FILE,
                          .flags = recorder_settings()->loses_changes ? FLAG_IMPLICIT : 0,
                          .location = location_in(file, 0),
                          .before = shadow_file(file)->name,
                          .after = location_offset(location) + size};
    if (event.after <= shadow_file(file)->size) {
        return false;
    }
    event.site = record_file_site_here();
    trace_append(event);
    shadow_set_file(&event);
    return true;
}

void record_file_write(uint64_t location, size_t size) {
    /* The kernel looks for a fatal signal only between pages, and writes no page back while it
     * fills it. */
    struct batch in_one_page = batch_of(
        call_path_site_here(), 0, recorder_settings()->whole_writes ? FLAG_JOINED : FLAG_SAME_COPY);
    for (size_t part; size; location += part, size -= part) {
        part = least(size, PAGE_BYTES - location % PAGE_BYTES);
        bool has_grown = record_growth(location, part);
        struct batch batch = in_one_page;
        batch.flags |=
            has_grown && recorder_settings()->whole_writes && !recorder_settings()->loses_changes
                ? FLAG_JOINED
                : 0;
        new_stores_add(&batch, files_view(location), location, part);
    }
    recording_die_if_due();
}
