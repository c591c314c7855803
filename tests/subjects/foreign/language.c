/* Loads and stores in C, above all those that no assignment spells out. */
#include "forms.h"

struct pair {
    uint64_t count;
    uint64_t other;
};

struct record {
    uint64_t words[5];
};

struct page {
    uint64_t words[CELL_WORDS];
};

struct __attribute__((packed)) fields {
    unsigned count : 20;
    unsigned flags : 4;
};

typedef uint64_t vector __attribute__((vector_size(32)));

/* Weak, so that the compiler keeps their calling conventions. */
#define OPAQUE __attribute__((weak, noinline))

OPAQUE struct pair make_pair(uint64_t count) {
    return (struct pair){count, count};
}

OPAQUE uint64_t count_in_pair(struct pair pair) {
    return pair.count;
}

OPAQUE struct record make_record(uint64_t count) {
    return (struct record){{count}};
}

OPAQUE uint64_t count_in_record(struct record record) {
    return record.words[0];
}

OPAQUE uint64_t count_in_page(struct page page) {
    return page.words[0];
}

static inline void put(uint64_t *cell, uint64_t count) {
    *cell = count; /* inlined */
}

static void write_pair_by_value(uint64_t *cell, uint64_t count) {
    *(struct pair *)cell = make_pair(count); /* pair_by_value */
    make_durable(cell);
}

static uint64_t read_pair_by_value(uint64_t *cell) {
    return count_in_pair(*(struct pair *)cell);
}

static void write_record_by_value(uint64_t *cell, uint64_t count) {
    *(struct record *)cell = make_record(count); /* record_by_value */
    make_durable(cell);
}

static uint64_t read_record_by_value(uint64_t *cell) {
    return count_in_record(*(struct record *)cell);
}

static void write_page_copy(uint64_t *cell, uint64_t count) {
    struct page page = {{count}};
    __asm__ volatile("" : "+m"(page));
    *(struct page *)cell = page; /* page_copy */
    make_durable(cell);
}

static uint64_t read_page_copy(uint64_t *cell) {
    return count_in_page(*(struct page *)cell);
}

static void write_builtin_copy(uint64_t *cell, uint64_t count) {
    uint64_t words[3] = {count};
    __builtin_memcpy(cell, words, sizeof words); /* builtin_copy */
    make_durable(cell);
}

static uint64_t read_builtin_copy(uint64_t *cell) {
    uint64_t words[3];
    __builtin_memcpy(words, cell, sizeof words);
    __asm__ volatile("" : "+m"(words));
    return words[0];
}

static void write_bit_fields(uint64_t *cell, uint64_t count) {
    ((struct fields *)cell)->count = count; /* bit_fields */
    make_durable(cell);
}

static uint64_t read_bit_fields(uint64_t *cell) {
    struct fields *fields = (struct fields *)cell;
    fields->flags = 0; /* overwrites only part of a word */
    __asm__ volatile("" : : : "memory");
    return fields->count;
}

static void write_wide_vector(uint64_t *cell, uint64_t count) {
    *(volatile vector *)cell = (vector){count}; /* wide_vector */
    make_durable(cell);
}

static uint64_t read_wide_vector(uint64_t *cell) {
    vector whole = *(volatile vector *)cell;
    return whole[0];
}

static void write_inlined(uint64_t *cell, uint64_t count) {
    put(cell, count);
    make_durable(cell);
}

static void write_atomic_store(uint64_t *cell, uint64_t count) {
    __atomic_store_n(cell, count, __ATOMIC_RELEASE); /* atomic_store */
    make_durable(cell);
}

static uint64_t read_atomic_store(uint64_t *cell) {
    return __atomic_load_n(cell, __ATOMIC_ACQUIRE);
}

static void write_wide_swap(uint64_t *cell, uint64_t count) {
    unsigned __int128 *both = (unsigned __int128 *)cell;
    __sync_bool_compare_and_swap(both, *both, count); /* wide_swap */
    make_durable(cell);
}

static uint64_t read_wide_swap(uint64_t *cell) {
    return __sync_val_compare_and_swap((unsigned __int128 *)cell, 0, 0);
}

const struct form forms[] = {
    {"pair_by_value", write_pair_by_value, read_pair_by_value},
    {"record_by_value", write_record_by_value, read_record_by_value},
    {"page_copy", write_page_copy, read_page_copy},
    {"builtin_copy", write_builtin_copy, read_builtin_copy},
    {"bit_fields", write_bit_fields, read_bit_fields},
    {"wide_vector", write_wide_vector, read_wide_vector},
    {"inlined", write_inlined, NULL},
    {"atomic_store", write_atomic_store, read_atomic_store},
    {"wide_swap", write_wide_swap, read_wide_swap},
    {NULL, NULL, NULL},
};
