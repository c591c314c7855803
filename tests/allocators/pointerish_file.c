/* The pointerish allocator's file: creating, reopening, copying and refusing it. */
#include <sys/mman.h>
#include <sys/stat.h>

#include "address.h"
#include "crashtest.h"
#include "pointerish_support.h"

#define COPY_FILE "copy.pma"

struct node {
    struct node *next;
    size_t value;
};

static size_t stored_bytes(const char *path) {
    struct stat status;
    EXPECT(stat(path, &status) == 0);
    return (size_t)status.st_blocks * 512;
}

static void write_word(size_t offset, uint64_t value) {
    int file = open(HEAP_FILE, O_RDWR);
    EXPECT(pwrite(file, &value, sizeof value, (off_t)offset) == sizeof value);
    close(file);
}

/* Each run adds a node to a list, prints the heap's address and the list, and does not close. */
static void push_and_print(void) {
    resize_file(HEAP_FILE, HEAP_BYTES);
    EXPECT(pma_init(0, HEAP_FILE) == 0);
    struct node *head = pma_malloc(sizeof *head);
    *head = (struct node){pma_get_root(), count_objects()};
    pma_set_root(head);
    printf("%p", (void *)pma_heap.header);
    for (const struct node *node = head; node != NULL; node = node->next) {
        printf(" %zu", node->value);
    }
}

static void keeps_the_root(void) {
    open_new_heap(HEAP_BYTES);
    EXPECT(pma_get_root() == NULL);
    void *object = pma_malloc(8);
    pma_set_root(object);
    pma_set_root(&object);
    EXPECT(failed_with(PMA_BAD_POINTER));
    reopen();
    EXPECT(pma_get_root() == object);
    pma_set_root(NULL);
    EXPECT(pma_get_root() == NULL);
}

static void stays_sparse(void) {
    open_new_heap((size_t)64 * KIB * MIB);
    EXPECT(pma_malloc((size_t)40 * KIB * MIB) != NULL);
    reopen();
    EXPECT(pma_check() == NULL && stored_bytes(HEAP_FILE) < 8 * MIB);
}

static void clearing_does_not_write_to_holes(void) {
    open_new_heap(HEAP_BYTES);
    EXPECT(mprotect(pma_heap.header, HEAP_BYTES, PROT_READ) == 0);
    pma_set_avail_mem(0);
    EXPECT(pma_errno == PMA_OK);
}

static void refuses_bad_files(void) {
    EXPECT(pma_init(0, NULL) == PMA_CANNOT_OPEN);
    EXPECT(pma_init(0, HEAP_FILE) == PMA_CANNOT_OPEN && failed_with(PMA_CANNOT_OPEN));
    resize_file(HEAP_FILE, 0);
    EXPECT(pma_init(0, HEAP_FILE) == PMA_BAD_FILE_SIZE);
    resize_file(HEAP_FILE, HEAP_BYTES + 1);
    EXPECT(pma_init(0, HEAP_FILE) == PMA_BAD_FILE_SIZE);
    resize_file(HEAP_FILE, HEAP_BYTES);
    write_word(100, 1);
    EXPECT(pma_init(0, HEAP_FILE) == PMA_NOT_A_HEAP);
    write_word(0, 1);
    EXPECT(pma_init(0, HEAP_FILE) == PMA_NOT_A_HEAP);
    write_word(0, HEAP_MAGIC);
    EXPECT(pma_init(0, HEAP_FILE) == PMA_NOT_A_HEAP);
    open_new_heap(HEAP_BYTES);
    EXPECT(pma_init(0, HEAP_FILE) == PMA_ALREADY_OPEN);
    pma_close();
    resize_file(HEAP_FILE, 2 * HEAP_BYTES);
    EXPECT(pma_init(0, HEAP_FILE) == PMA_RESIZED);
    EXPECT(pma_choose_address(PTRDIFF_MAX) == NULL);
}

static void leaves_a_taken_address_alone(void) {
    open_new_heap(HEAP_BYTES);
    char *address = (char *)pma_heap.header;
    pma_close();
    int flags = MAP_PRIVATE | MAP_ANONYMOUS;
    EXPECT(mmap(address, 1, PROT_READ | PROT_WRITE, flags, -1, 0) == address);
    *address = 42;
    EXPECT(pma_init(0, HEAP_FILE) == PMA_CANNOT_MAP && *address == 42);
    munmap(address, 1);
    EXPECT(pma_init(0, HEAP_FILE) == 0);
}

static void formats_again_after_a_cut_creation(void) {
    open_new_heap(HEAP_BYTES);
    pma_heap.header->magic = FORMATTING_MAGIC;
    reopen();
    EXPECT(pma_check() == NULL && count_objects() == 0);
}

static void needs_an_open_heap(void) {
    int word;
    EXPECT(pma_malloc(1) == NULL && failed_with(PMA_NOT_OPEN));
    EXPECT(pma_calloc(1, 1) == NULL && failed_with(PMA_NOT_OPEN));
    EXPECT(pma_realloc(&word, 1) == NULL && failed_with(PMA_NOT_OPEN));
    EXPECT(pma_get_root() == NULL && failed_with(PMA_NOT_OPEN));
    EXPECT(pma_check() != NULL && failed_with(PMA_NOT_OPEN));
    EXPECT(pma_walk(count_visit, NULL) == PMA_NOT_OPEN && failed_with(PMA_NOT_OPEN));
    EXPECT(pma_walk_state(count_visit, NULL) == PMA_NOT_OPEN && failed_with(PMA_NOT_OPEN));
    pma_free(&word);
    EXPECT(failed_with(PMA_NOT_OPEN));
    pma_set_root(NULL);
    EXPECT(failed_with(PMA_NOT_OPEN));
    pma_set_avail_mem(0);
    EXPECT(failed_with(PMA_NOT_OPEN));
    pma_close();
    EXPECT(failed_with(PMA_NOT_OPEN));
}

static void fail_quietly_then_verbosely(void) {
    EXPECT(dup2(STDOUT_FILENO, STDERR_FILENO) >= 0);
    pma_init(0, HEAP_FILE);
    resize_file(HEAP_FILE, HEAP_BYTES);
    EXPECT(pma_init(1, HEAP_FILE) == 0);
    pma_malloc(HEAP_BYTES);
    puts(pma_strerror(-1));
}

static void copy_range(void *start, size_t size, void *file) {
    EXPECT(size < 2 * KIB);
    off_t offset = (off_t)bytes_between(pma_heap.header, start);
    EXPECT(pwrite(*(int *)file, start, size, offset) == (ssize_t)size);
}

static void its_state_alone_is_a_backup(void) {
    open_new_heap(HEAP_BYTES);
    void *small = pma_malloc(1);
    void *first = memset(pma_malloc(100), 1, 100);
    void *large = pma_malloc(100 * KIB);
    void *second = memset(pma_malloc(100), 2, 100);
    pma_set_root(second);
    pma_free(small);
    pma_free(large);
    resize_file(COPY_FILE, HEAP_BYTES);
    int file = open(COPY_FILE, O_RDWR);
    EXPECT(pma_walk_state(copy_range, &file) == 0);
    close(file);
    pma_close();
    EXPECT(pma_init(0, COPY_FILE) == 0 && pma_check() == NULL);
    EXPECT(pma_get_root() == second && count_objects() == 2);
    EXPECT(is_filled(first, 100, 1) && is_filled(second, 100, 2));
}

static void expect_the_root(ct_ref ref, size_t size) {
    EXPECT(ref == ct_get_root() && size == 104);
    ct_set_root(0);
}

static void works_through_the_adapter(void) {
    EXPECT(ct_open("missing", HEAP_BYTES) != 0);
    resize_file(HEAP_FILE, 0);
    EXPECT(ct_open(".", HEAP_BYTES + 1) == 0 && ct_get_root() == 0);
    ct_ref freed = ct_alloc(1, 0);
    ct_set_root(ct_alloc(100, 1));
    ct_free(freed);
    EXPECT(ct_alloc(HEAP_BYTES, 0) == 0);
    ct_close();
    EXPECT(ct_open(".", HEAP_BYTES + 1) == 0 && ct_check() == NULL && ct_get_root() != 0);
    ct_walk(expect_the_root);
    EXPECT(ct_get_root() == 0);
    heap_first_block()->anext = 0;
    EXPECT(ct_check() != NULL);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        {"push_and_print", push_and_print},
        {"keeps_the_root", keeps_the_root},
        {"stays_sparse", stays_sparse},
        {"clearing_does_not_write_to_holes", clearing_does_not_write_to_holes},
        {"refuses_bad_files", refuses_bad_files},
        {"leaves_a_taken_address_alone", leaves_a_taken_address_alone},
        {"formats_again_after_a_cut_creation", formats_again_after_a_cut_creation},
        {"needs_an_open_heap", needs_an_open_heap},
        {"fail_quietly_then_verbosely", fail_quietly_then_verbosely},
        {"its_state_alone_is_a_backup", its_state_alone_is_a_backup},
        {"works_through_the_adapter", works_through_the_adapter},
        {NULL, NULL},
    };
    return run_case(cases, argc, argv);
}
