#include "ring.h"

struct atlas_file *atlas_file;
size_t atlas_file_bytes;

bool atlas_may_log(uint64_t offset, size_t size) {
    if (offset == offsetof(struct atlas_file, base.root)) {
        return size == sizeof atlas_file->base.root;
    }
    return offset >= ATLAS_HEAP_OFFSET && offset <= atlas_file_bytes &&
           size <= atlas_file_bytes - offset;
}

void atlas_ring_publish(struct atlas_entry *entry, uint64_t position) {
    persist_order();
    entry->position = position;
    persist_flush_line(entry);
}

/* The fence matters only if the ring was full, so that the very next entries reuse pruned slots. */
void atlas_ring_prune(unsigned log, uint64_t head) {
    atlas_file->heads[log].position = head;
    persist(&atlas_file->heads[log], sizeof head); /* the head before its slots are reused */
}

static bool is_well_formed(const struct atlas_entry *entry) {
    size_t size = atlas_entry_size(entry);
    switch (atlas_entry_kind(entry)) {
    case ATLAS_UNDO:
        return size <= ATLAS_UNDO_BYTES && atlas_may_log(atlas_entry_place(entry), size);
    case ATLAS_DEPENDENCE:
        return atlas_entry_place(entry) < atlas_file->base.logs_used;
    case ATLAS_END:
        return true;
    default:
        return false;
    }
}

bool atlas_ring_read(unsigned log, struct atlas_span *live) {
    uint64_t head = atlas_file->heads[log].position;
    uint64_t floor = atlas_file->base.floor;
    uint64_t start = head > floor ? head : floor;
    uint64_t end = start;
    for (; atlas_entry_at(log, end)->position == end; end++) {
        if (!is_well_formed(atlas_entry_at(log, end))) {
            return false;
        }
    }
    *live = (struct atlas_span){start, end};
    return true;
}

/* The start of the log's first section that depends on one outside the spans, or its span's end. */
static uint64_t first_unsupported(const struct atlas_span *spans, unsigned log) {
    uint64_t section_start = spans[log].start;
    for (uint64_t position = section_start; position < spans[log].end; position++) {
        const struct atlas_entry *entry = atlas_entry_at(log, position);
        unsigned kind = atlas_entry_kind(entry);
        if (kind == ATLAS_END) {
            section_start = position + 1;
        } else if (kind == ATLAS_DEPENDENCE && spans[atlas_entry_place(entry)].end < entry->order) {
            break;
        }
    }
    return section_start;
}

/* Starting from all and taking away keeps the ended sections that depend on each other. */
void atlas_ring_cut(struct atlas_span *spans, unsigned logs) {
    bool shortened = true;
    while (shortened) {
        shortened = false;
        for (unsigned log = 0; log < logs; log++) {
            uint64_t end = first_unsupported(spans, log);
            shortened |= end != spans[log].end;
            spans[log].end = end;
        }
    }
}
