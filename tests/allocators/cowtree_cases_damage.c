/* Each complaint of cowtree's validity walk, from one damaged field. */
#include "cowtree_support.h"
#include "node.h"

enum {
    KEYS = 16
};

static struct cow_meta *meta;
static struct cow_page *root;
static struct cow_page *branch;
static struct cow_page *leaf;

static void make_three_levels(void) {
    EXPECT(cow_open(directory, SMALL) == COW_OK);
    for (unsigned number = 0; number < KEYS; number++) {
        EXPECT(put(number, "a value too long for its entry") == COW_OK);
    }
    EXPECT(sound_census().depth == 3);
    meta = (struct cow_meta *)cow_active_meta();
    root = cow_page(meta->root);
    branch = cow_page(cow_entry(root, 0)->page);
    leaf = cow_page(cow_entry(branch, 0)->page);
}

/* The machine is little-endian, so a narrow field takes the first bytes of `wrong`. */
static void expect_complaint(void *field, size_t size, uint64_t wrong, const char *expected) {
    uint64_t right;
    memcpy(&right, field, size);
    memcpy(field, &wrong, size);
    struct cow_census census;
    const char *problem = cow_check(&census);
    fprintf(stderr, "%s: %s\n", expected, problem != NULL ? problem : "no complaint");
    EXPECT(problem != NULL && strstr(problem, expected) != NULL);
    memcpy(field, &right, size);
    sound_census();
}

#define DAMAGE(field, wrong, expected) expect_complaint(&(field), sizeof(field), wrong, expected)

static void meta_pages(void) {
    make_three_levels();
    DAMAGE(meta->version, meta->version + 2, "successive versions");
    DAMAGE(meta->last_page, SMALL.pages + 1, "bump pointer is out of range");
    DAMAGE(meta->root, meta->last_page + 1, "bump pointer is out of range");
    DAMAGE(meta->root, cow_entry(leaf, 0)->page, "not a node");
    DAMAGE(meta->free_head, meta->free_tail + 1, "impossible length");
    meta->root = meta->last_page + 1;
    cow_close();
    EXPECT(cow_open(directory, SMALL) == COW_CORRUPT);
}

static void nodes(void) {
    make_three_levels();
    DAMAGE(cow_entry(root, 1)->page, meta->last_page + 1, "page number is out of range");
    DAMAGE(cow_entry(root, 1)->page, cow_entry(root, 0)->page, "used twice");
    DAMAGE(leaf->version, 0, "never written");
    DAMAGE(leaf->version, branch->version + 1, "newer than");
    DAMAGE(leaf->level, 1, "wrong level");
    DAMAGE(leaf->count, 1, "too few or too many");
    DAMAGE(leaf->count, cow_store.capacity + 1, "too few or too many");
    DAMAGE(root->count, 1, "too few or too many");
}

static void keys_and_values(void) {
    make_three_levels();
    DAMAGE(cow_entry(leaf, 0)->key_bytes, 0, "key has an impossible length");
    DAMAGE(cow_entry(leaf, 0)->key_bytes, UINT16_MAX, "key has an impossible length");
    DAMAGE(cow_entry(branch, 0)->key_bytes, 1, "parent's key");
    DAMAGE(cow_entry(leaf, 0)->bytes[0], '9', "out of order");
    DAMAGE(cow_entry(leaf, leaf->count - 1U)->bytes[0], '9', "later node");
    struct cow_page *overflow = cow_page(cow_entry(leaf, 0)->page);
    DAMAGE(overflow->count, 1, "wrong length");
    DAMAGE(overflow->next, 1, "too many pages");
}

static void free_list(void) {
    make_three_levels();
    struct cow_free_slot *slot = cow_free_slot(meta->free_tail - 1);
    DAMAGE(slot->freed_by, meta->version + 1, "order of version");
    DAMAGE(slot->freed_by, COW_FIRST_VERSION, "order of version");
    DAMAGE(slot->page, meta->root, "used twice");
    meta->free_tail--;
    struct cow_census census;
    EXPECT(cow_check(&census) == NULL && census.lost_pages == 1);
}

static void another_format(void) {
    make_three_levels();
    cow_store.base->format++;
    cow_close();
    EXPECT(cow_open(directory, SMALL) == COW_OTHER_FORMAT);
    EXPECT(cow_open(directory, SMALL) == COW_OTHER_FORMAT);
    struct cow_census census;
    EXPECT(strcmp(cow_check(&census), "no store is open") == 0);
}

const struct test_case damage_cases[] = {
    TEST_CASE(meta_pages), TEST_CASE(nodes),          TEST_CASE(keys_and_values),
    TEST_CASE(free_list),  TEST_CASE(another_format), {NULL, NULL},
};
