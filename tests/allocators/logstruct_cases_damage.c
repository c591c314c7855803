/* Torn transactions, damaged files, and each complaint of ls_check. */
#include <unistd.h>

#include "block.h"
#include "chunk.h"
#include "index.h"
#include "logstruct_support.h"
#include "patches.h"

static uint64_t allocate_and_link(uint64_t holder) {
    EXPECT(ls_begin(heap) == 0);
    uint64_t object = ls_alloc(heap, 500);
    EXPECT(ls_write(heap, holder, &object, sizeof object) == 0);
    EXPECT(ls_commit(heap) == 0);
    return object;
}

static void a_torn_transaction_stays_undone(void) {
    open_heap(MIB);
    uint64_t holder = make(20000);
    uint64_t object = allocate_and_link(holder);
    last_block(LS_UPDATES)->seal.word = 0;
    for (int round = 0; round < 2; round++) {
        reopen();
        EXPECT(get(holder) == 0 && ls_size(heap, object) == 0);
        ls_clean(heap, 0);
        EXPECT(ls_statistics(heap).used_bytes == LS_CHUNK_BYTES);
    }
}

static void a_cleaned_peer_is_not_torn(void) {
    open_heap(MIB);
    uint64_t holder = make(8);
    uint64_t object = allocate_and_link(holder);
    reopen();
    ls_chunk_close(open_chunk(LS_UPDATES));
    put(holder, 1);
    ls_clean(heap, 0);
    EXPECT(ls_statistics(heap).chunks_dropped == 1);
    reopen();
    EXPECT(ls_size(heap, object) == 500);
}

static void a_log_goes_on_where_a_torn_block_was(void) {
    open_heap(MIB);
    uint64_t holder = make(8);
    uint64_t object = allocate_and_link(holder);
    last_block(LS_UPDATES)->seal.word = 0;
    reopen();
    uint64_t other = make(8);
    EXPECT(ls_statistics(heap).used_bytes == 2 * LS_CHUNK_BYTES);
    put(other, 7);
    reopen();
    EXPECT(get(holder) == 0 && ls_size(heap, object) == 0 && get(other) == 7);
}

static void read_file(char *to) {
    FILE *file = fopen(path, "rb");
    EXPECT(file != NULL && fread(to, LS_HEAP_BYTES_MIN, 1, file) == 1 && fclose(file) == 0);
}

static void expect_refused_untouched(int error) {
    static char before[LS_HEAP_BYTES_MIN];
    static char after[LS_HEAP_BYTES_MIN];
    ls_close(heap);
    read_file(before);
    EXPECT(ls_open(path, MIB, NULL) == NULL && errno == error);
    read_file(after);
    EXPECT(memcmp(before, after, sizeof before) == 0 && unlink(path) == 0);
    open_heap(LS_HEAP_BYTES_MIN);
}

static void a_foreign_header_is_refused(void) {
    open_heap(LS_HEAP_BYTES_MIN);
    for (size_t word = 0; word < sizeof(struct ls_header) / LS_WORD_BYTES; word++) {
        ((uint64_t *)heap->header)[word] -= 2;
        expect_refused_untouched(EINVAL);
    }
    make(8);
    heap->header->magic = 0;
    expect_refused_untouched(EINVAL);
}

/* A log without split pieces is what the first format had. */
static void the_first_format_is_raised_unless_it_is_damaged(void) {
    open_heap(LS_HEAP_BYTES_MIN);
    uint64_t object = make(8);
    put(object, 7);
    heap->header->format = LS_OLDEST_FORMAT;
    reopen();
    EXPECT(heap->header->format == LS_FORMAT && get(object) == 7);
    make(8);
    heap->header->format = LS_OLDEST_FORMAT;
    last_block(LS_ALLOCATIONS)->version++;
    expect_refused_untouched(EBADMSG);
    heap->header->format = LS_FORMAT + 1;
    expect_refused_untouched(EINVAL);
}

static void a_damaged_log_is_refused(void) {
    open_heap(LS_HEAP_BYTES_MIN);
    for (size_t byte = 0; byte < sizeof(struct ls_block) + 2 * LS_WORD_BYTES; byte++) {
        make(8);
        ((unsigned char *)last_block(LS_ALLOCATIONS))[byte] ^= 0x80;
        expect_refused_untouched(EBADMSG);
    }
    const uint64_t changes[] = {1, UINT64_C(32) << LS_REGION_BITS, UINT64_C(16) << LS_HOME_BITS};
    for (size_t index = 0; index < sizeof changes / sizeof *changes; index++) {
        make(8);
        struct ls_block *block = last_block(LS_ALLOCATIONS);
        *(uint64_t *)(block + 1) += changes[index];
        block->seal.checksum = ls_block_checksum(block, block->seal);
        expect_refused_untouched(EBADMSG);
    }
}

static void a_tombstone_outside_a_group_is_refused(void) {
    open_heap(LS_HEAP_BYTES_MIN);
    const uint64_t changes[] = {UINT64_C(1) << LS_FIRST_REGION, UINT64_C(3) << LS_REGION_BITS};
    for (size_t index = 0; index < sizeof changes / sizeof *changes; index++) {
        uint64_t one = make(8);
        uint64_t other = make(8);
        EXPECT(ls_begin(heap) == 0 && ls_free(heap, one) == 0 && ls_free(heap, other) == 0);
        EXPECT(ls_commit(heap) == 0);
        struct ls_block *block = last_block(LS_TOMBSTONES);
        *(uint64_t *)(block + 1) += changes[index];
        block->seal.checksum = ls_block_checksum(block, block->seal);
        expect_refused_untouched(EBADMSG);
    }
}

/* Flips bits in the lowest byte of `field` for the length of one check. */
static void expect_complaint(void *field, unsigned char bits, const char *expected) {
    *(unsigned char *)field ^= bits;
    const char *problem = ls_check(heap);
    EXPECT(problem != NULL && strcmp(problem, expected) == 0);
    *(unsigned char *)field ^= bits;
}

static void every_check_fires(void) {
    open_heap(MIB);
    uint64_t object = make(8);
    put(object, 1);
    make(8);
    struct ls_node *piece = ls_index_find(heap, object);
    struct ls_region *region = &heap->regions[LS_FIRST_REGION];
    struct ls_chunk *updates = open_chunk(LS_UPDATES);
    expect_complaint(&piece->place.length, 128, "a skip list is out of order");
    expect_complaint(&updates->kind, 1, "a node points into a chunk of the wrong kind");
    expect_complaint(&piece->place.head_length, 1, "a piece does not match its entry");
    expect_complaint(region->bits, 1, "a piece lies in a free slot");
    expect_complaint(&piece->patches->items[0].end, 1, "a patch is out of place");
    expect_complaint(ls_chunk_header(heap, 0), 4, "a chunk's header is wrong");
    expect_complaint(&updates->written_bytes, 1, "a chunk's live bytes are miscounted");
    expect_complaint(&heap->chunks_in_use, 1, "the chunks in use are miscounted");
    expect_complaint(&region->taken, 1, "a slot is taken by no object");
    expect_complaint(&heap->statistics.charged_bytes, 1, "the charge is miscounted");
    expect_complaint(&updates->patch_bytes, 1, "a chunk's patches are miscounted");
    expect_complaint(&updates->bytes_after, 1, "a chunk's split pieces are miscounted");
}

const struct test_case damage_cases[] = {
    {"a_torn_transaction_stays_undone", a_torn_transaction_stays_undone},
    {"a_cleaned_peer_is_not_torn", a_cleaned_peer_is_not_torn},
    TEST_CASE(a_log_goes_on_where_a_torn_block_was),
    {"a_foreign_header_is_refused", a_foreign_header_is_refused},
    TEST_CASE(the_first_format_is_raised_unless_it_is_damaged),
    {"a_damaged_log_is_refused", a_damaged_log_is_refused},
    {"a_tombstone_outside_a_group_is_refused", a_tombstone_outside_a_group_is_refused},
    {"every_check_fires", every_check_fires},
    {NULL, NULL}};
