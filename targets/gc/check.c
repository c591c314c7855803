/* Checks a heap against the invariants in layout.h, and checks the lists that are kept in volatile
 * memory. */
#include <stdlib.h>

#include "chunk.h"
#include "inspect.h"
#include "size_class.h"

/* What the walk over the heap found, for the lists to be compared with. */
struct census {
    size_t chunks;
    size_t free_chunks;
    size_t reclaimable_blocks;
    size_t unmarked_chunks;
};

static const char *check_marks(const struct mak_header *header, struct census *census) {
    uint32_t objects = mak_objects_per_chunk(header->core.size);
    for (size_t word = objects / MAK_WORD_BITS; word < MAK_MARK_WORDS; word++) {
        if ((header->marks[word] & ~mak_full_marks(objects, word)) != 0) {
            return "a mark lies past the last object of its chunk";
        }
    }
    uint32_t marks = mak_count_marks(header->marks);
    if (marks != header->mark_count) {
        return "a mark count differs from its marks";
    }
    census->reclaimable_blocks += marks > 0 && marks < objects ? 1 : 0;
    census->unmarked_chunks += marks == 0 ? 1 : 0;
    return NULL;
}

static const char *check_mapping(size_t block) {
    uint32_t number = mak_heap.map[block];
    if (number == MAK_NO_HEADER || number > mak_heap.base->extent.headers) {
        return "the map names no header for a chunk";
    }
    struct mak_core core = mak_header(number)->core;
    if (!mak_core_is_valid(core)) {
        return "a chunk's header is malformed";
    }
    if (core.first_block != block) {
        return "the chunks do not tile the heap";
    }
    if (mak_heap.map[block + mak_blocks_for(core.size) - 1] != number) {
        return "the map is wrong at the end of a chunk";
    }
    return NULL;
}

static const char *check_chunks(struct census *census) {
    bool follows_free = false;
    size_t end = mak_heap.base->extent.blocks;
    for (size_t block = 0; block < end;) {
        const char *problem = check_mapping(block);
        if (problem != NULL) {
            return problem;
        }
        const struct mak_header *header = mak_header_of_block(block);
        bool is_free = header->core.kind == MAK_FREE_CHUNK;
        if (is_free && follows_free) {
            return "two free chunks are neighbours";
        }
        if (!is_free && (problem = check_marks(header, census)) != NULL) {
            return problem;
        }
        census->chunks++;
        census->free_chunks += is_free ? 1 : 0;
        follows_free = is_free;
        block += mak_chunk_blocks(header);
    }
    return NULL;
}

/* Count a list's headers. False if its links are broken, or `belongs` refuses one of them. */
static bool count_list(uint32_t list, bool (*belongs)(const struct mak_header *, const void *),
                       const void *key, size_t *count) {
    uint32_t previous = MAK_NO_HEADER;
    for (uint32_t number = list; number != MAK_NO_HEADER; number = mak_header(number)->next) {
        if (number > mak_heap.base->extent.headers) {
            return false;
        }
        const struct mak_header *header = mak_header(number);
        if (header->previous != previous || !belongs(header, key)) {
            return false;
        }
        previous = number;
        (*count)++;
    }
    return true;
}

static bool belongs_on_spare_list(const struct mak_header *header, const void *unused) {
    (void)unused;
    return header->core.kind == MAK_SPARE;
}

static bool belongs_on_chunk_list(const struct mak_header *header, const void *list) {
    return header->core.kind == MAK_FREE_CHUNK &&
           mak_chunk_list_for(mak_chunk_blocks(header)) == *(const size_t *)list;
}

static bool is_of_class(const struct mak_header *header, const struct mak_size_class *size_class) {
    return header->core.kind == MAK_OBJECT_BLOCK && header->core.size == size_class->object_bytes &&
           mak_arena_of(header) == size_class->arena;
}

static bool belongs_on_reclaim_list(const struct mak_header *header, const void *size_class) {
    return is_of_class(header, size_class) &&
           header->mark_count < mak_objects_per_chunk(header->core.size);
}

static bool belongs_on_idle_list(const struct mak_header *header, const void *size_class) {
    return is_of_class(header, size_class) && header->mark_count == 0;
}

static const char *check_headers(const struct census *census) {
    size_t headers = mak_heap.base->extent.headers;
    size_t searched = mak_chunks.headers_searched;
    const struct mak_header *space = mak_header(0);
    size_t spare = 0;
    size_t searched_spare = 0;
    for (size_t number = 1; number <= headers; number++) {
        if (space[number].core.kind == MAK_SPARE) {
            spare++;
            searched_spare += number <= searched ? 1 : 0;
        }
    }
    if (census->chunks + spare != headers) {
        return "a header is neither spare nor in the map";
    }
    size_t listed = 0;
    if (!count_list(mak_chunks.spare_list, belongs_on_spare_list, NULL, &listed)) {
        return "the spare list is malformed";
    }
    return listed < searched_spare ? "a spare header is lost" : NULL;
}

static const char *check_chunk_lists(const struct census *census) {
    size_t listed = 0;
    for (uint64_t lists = mak_chunks.occupied_lists; lists != 0; lists &= lists - 1) {
        size_t list = (size_t)__builtin_ctzll(lists);
        if (!count_list(mak_chunks.lists[list], belongs_on_chunk_list, &list, &listed)) {
            return "a chunk list is malformed";
        }
    }
    return listed != census->free_chunks ? "a free chunk is on no list" : NULL;
}

static const char *check_idle_lists(const struct census *census) {
    size_t listed = 0;
    for (struct mak_size_class *each = mak_first_size_class(); each != NULL; each = each->next) {
        if (!count_list(each->idle_list, belongs_on_idle_list, each, &listed)) {
            return "an idle list is malformed";
        }
    }
    return listed != census->unmarked_chunks ? "a chunk in use has no marks" : NULL;
}

static const char *check_reclaim_lists(const struct census *census) {
    size_t listed = 0;
    for (struct mak_size_class *each = mak_first_size_class(); each != NULL; each = each->next) {
        if (!count_list(each->reclaim_list, belongs_on_reclaim_list, each, &listed)) {
            return "a reclaim list is malformed";
        }
    }
    return listed != census->reclaimable_blocks ? "a block with room is on no reclaim list" : NULL;
}

static const char *check_free_lists(void) {
    struct mak_listed listed = mak_find_listed_objects();
    free(listed.marks);
    return listed.problem;
}

static const char *check_base(void) {
    const struct mak_base *base = mak_heap.base;
    if (mak_heap.phase != MAK_ONLINE && mak_heap.phase != MAK_COLLECTED) {
        return "no heap is online or collected";
    }
    if (base->magic != mak_magic() || base->state != MAK_STATE_OPEN || !mak_extent_is_valid()) {
        return "the base is malformed";
    }
    return base->log[0].version >= base->log_version ? "the log holds a live entry" : NULL;
}

const char *MAK_check(void) {
    struct census census = {.chunks = 0};
    const char *problem = check_base();
    problem = problem != NULL ? problem : check_chunks(&census);
    problem = problem != NULL ? problem : check_headers(&census);
    problem = problem != NULL ? problem : check_chunk_lists(&census);
    problem = problem != NULL ? problem : check_idle_lists(&census);
    problem = problem != NULL ? problem : check_reclaim_lists(&census);
    return problem != NULL ? problem : check_free_lists();
}
