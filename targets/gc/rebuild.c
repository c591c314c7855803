#include "rebuild.h"

#include "chunk.h"
#include "size_class.h"

enum MAK_status mak_rebuild_lists(void) {
    if (!mak_extent_is_valid()) {
        return MAK_CORRUPT;
    }
    struct mak_header *last = mak_header(mak_heap.base->extent.headers);
    for (struct mak_header *header = mak_header(1); header <= last; header++) {
        uint32_t kind = header->core.kind;
        if (kind != MAK_SPARE && !mak_core_is_valid(header->core)) {
            return MAK_CORRUPT;
        }
        if (kind == MAK_FREE_CHUNK) {
            mak_chunk_enlist(header);
        } else if (kind == MAK_OBJECT_BLOCK && !mak_size_class_adopt(header)) {
            return MAK_NO_MEMORY;
        }
    }
    return MAK_OK;
}

static void restore_chunk(struct mak_header *header, struct mak_core core) {
    uint32_t number = mak_header_number(header);
    uint32_t *entries = &mak_heap.map[core.first_block];
    size_t blocks = mak_blocks_for(core.size);
    if (core.kind == MAK_FREE_CHUNK) {
        entries[0] = number;
        entries[blocks - 1] = number;
        mak_chunk_enlist(header);
        return;
    }
    for (size_t block = 0; block < blocks; block++) {
        entries[block] = number;
    }
    for (size_t word = 0; word < MAK_MARK_WORDS; word++) {
        header->marks[word] = 0;
    }
    header->arena = MAK_FIRST_ARENA;
}

enum MAK_status mak_rebuild_for_marking(void) {
    if (!mak_extent_is_valid()) {
        return MAK_CORRUPT;
    }
    size_t blocks = 0;
    struct mak_header *last = mak_header(mak_heap.base->extent.headers);
    for (struct mak_header *header = mak_header(1); header <= last; header++) {
        struct mak_core core = header->core;
        if (core.kind == MAK_SPARE) {
            continue;
        }
        if (!mak_core_is_valid(core)) {
            return MAK_CORRUPT;
        }
        restore_chunk(header, core);
        blocks += mak_blocks_for(core.size);
    }
    return blocks == mak_heap.base->extent.blocks ? MAK_OK : MAK_CORRUPT;
}

enum MAK_status mak_rebuild_from_marks(struct MAK_collection *collection) {
    struct mak_header *last = mak_header(mak_heap.base->extent.headers);
    for (struct mak_header *header = mak_header(1); header <= last; header++) {
        uint32_t kind = header->core.kind;
        if (!mak_kind_holds_objects(kind)) {
            continue;
        }
        uint32_t marks = mak_count_marks(header->marks);
        header->mark_count = marks;
        collection->live_objects += marks;
        if (marks == 0) {
            mak_chunk_free(header);
            collection->freed_chunks++;
        } else if (kind == MAK_OBJECT_BLOCK && !mak_size_class_adopt(header)) {
            return MAK_NO_MEMORY;
        }
    }
    return MAK_OK;
}
