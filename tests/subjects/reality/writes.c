/* With COPIES_IN_ORDER, loops of plain stores take the place of memcpy, so that the model orders
 * their words. With STORES_SWAPPED, two plain stores change places. */
#include "writes.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#ifdef __x86_64__
#include <emmintrin.h>
#endif

enum way {
    PLAIN,
    NARROW,
    STRADDLING,
    ATOMIC,
    STREAM,
    PWRITE,
    MEMCPY,
    MEMMOVE_UP,
    MEMMOVE_DOWN,
    MEMSET,
    STRCPY
};

static const char *const WAYS[] = {"plain",        "narrow", "straddling", "atomic",
                                   "stream",       "pwrite", "memcpy",     "memmove-up",
                                   "memmove-down", "memset", "strcpy"};

/* Many overlap, so that a lost store does not always leave a zero. */
static const struct write {
    enum way way;
    size_t offset;
    size_t size;
} WRITES[] = {
    {PLAIN, 0, 192},          {NARROW, 8, 16},      {STRADDLING, 60, 8},     {ATOMIC, 128, 24},
    {STREAM, 256, 128},       {PWRITE, 100, 300},   {PWRITE, 4000, 200},     {MEMCPY, 512, 8},
    {MEMCPY, 520, 24},        {MEMCPY, 512, 64},    {MEMCPY, 584, 104},      {MEMCPY, 512, 256},
    {MEMCPY, 776, 600},       {MEMCPY, 3592, 1024}, {MEMMOVE_UP, 512, 96},   {MEMMOVE_UP, 776, 520},
    {MEMMOVE_DOWN, 776, 520}, {MEMSET, 1536, 24},   {MEMSET, 1544, 120},     {MEMSET, 1024, 776},
    {STRCPY, 2048, 24},       {STRCPY, 2056, 200},  {MEMCPY, 2304, 7},       {MEMCPY, 2312, 13},
    {MEMCPY, 2339, 100},      {MEMCPY, 2501, 411},  {MEMMOVE_UP, 2503, 301}, {MEMSET, 3072, 3},
    {MEMSET, 3077, 150},      {STRCPY, 3328, 6},    {STRCPY, 3339, 77},      {MEMCPY, 4608, 4608},
    {MEMSET, 8000, 2560},     {PLAIN, 12224, 64},
};

enum {
    MOVE_BYTES = 16
};

static _Alignas(64) char source[FILE_BYTES];

size_t write_count(void) {
    return sizeof WRITES / sizeof *WRITES;
}

const char *write_name(size_t number) {
    static char name[64];
    const struct write *write = &WRITES[number];
    snprintf(name, sizeof name, "%s:%zu@%zu", WAYS[write->way], write->size, write->offset);
    return name;
}

/* No byte is zero, so that any part of it is a string. */
void prepare_write(size_t number) {
    size_t size = WRITES[number].size;
    for (size_t index = 0; index < size; index++) {
        source[index] = (char)(1 + (index * 7 + number * 31) % 251);
    }
    if (WRITES[number].way == STRCPY) {
        source[size - 1] = '\0';
    }
}

static uint64_t source_word(size_t index) {
    uint64_t word;
    memcpy(&word, source + index * sizeof word, sizeof word);
    return word;
}

/* The order is not that of the addresses, and goes back and forth between lines. */
static void store_plainly(volatile uint64_t *words, size_t count) {
    for (size_t turn = 0; turn < count; turn++) {
#ifdef STORES_SWAPPED
        size_t index = (turn < 2 ? 1 - turn : turn) * 11 % count;
#else
        size_t index = turn * 11 % count;
#endif
        words[index] = source_word(index);
    }
}

static void store_narrowly(char *to) {
    *(volatile uint8_t *)(to + 7) = 0x11;
    *(volatile uint16_t *)(to + 2) = 0x2233;
    *(volatile uint32_t *)(to + 12) = 0x44556677;
    *(volatile uint8_t *)(to + 7) = 0x88;
}

static void store_atomically(uint64_t *words) {
    uint64_t expected = words[0];
    __atomic_store_n(&words[2], source_word(2), __ATOMIC_RELEASE);
    __atomic_compare_exchange_n(&words[0], &expected, 5, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
    __atomic_exchange_n(&words[1], source_word(1), __ATOMIC_SEQ_CST);
    __atomic_fetch_add(&words[0], 0x101, __ATOMIC_RELAXED);
}

/* A plain store follows each non-temporal one, in the same line and with no fence between. */
static void stream(char *to, size_t size) {
    for (size_t at = 0; at < size; at += 32) {
#ifdef __x86_64__
        _mm_stream_si128((__m128i *)(to + at + 16), _mm_load_si128((__m128i *)(source + at)));
        __asm__ volatile("" ::: "memory");
        _mm_stream_si64((long long *)(to + at + 8), (long long)source_word(at / 8 + 2));
        __asm__ volatile("" ::: "memory");
#endif
        *(volatile uint64_t *)(to + at) = source_word(at / 8 + 3);
        __asm__ volatile("" ::: "memory");
    }
}

static void copy(char *to, size_t size) {
#ifdef COPIES_IN_ORDER
    if ((uintptr_t)to % 8 == 0 && size % 8 == 0) {
        for (size_t index = 0; index < size / 8; index++) {
            ((volatile uint64_t *)to)[index] = source_word(index);
        }
        return;
    }
#endif
    memcpy(to, source, size);
}

void make_write(size_t number, char *heap, int file) {
    typedef uint64_t unaligned_word __attribute__((aligned(1)));
    char *to = heap + WRITES[number].offset;
    size_t size = WRITES[number].size;
    __asm__("" : "+r"(size)); /* so that the compiler leaves each copy to libc */
    switch (WRITES[number].way) {
    case PLAIN:
        store_plainly((uint64_t *)to, size / 8);
        break;
    case NARROW:
        store_narrowly(to);
        break;
    case STRADDLING:
        *(volatile unaligned_word *)to = source_word(0);
        break;
    case ATOMIC:
        store_atomically((uint64_t *)to);
        break;
    case STREAM:
        stream(to, size);
        break;
    case PWRITE:
        if (pwrite(file, source, size, to - heap) != (ssize_t)size) {
            abort();
        }
        break;
    case MEMCPY:
        copy(to, size);
        break;
    case MEMMOVE_UP:
        memmove(to + MOVE_BYTES, to, size);
        break;
    case MEMMOVE_DOWN:
        memmove(to, to + MOVE_BYTES, size);
        break;
    case MEMSET:
        memset(to, source[0], size);
        break;
    case STRCPY:
        strcpy(to, source);
        break;
    }
}
