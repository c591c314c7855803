/* The sizes, arithmetic and small helpers that every part of the engine uses. */
#ifndef BASE_H
#define BASE_H

#include "base/records.h"
#include "base/translation_records.h"
#include <stdbool.h>
#include <stddef.h>

#define EXPORT __attribute__((visibility("default"), used))
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define BIT(number) (1u << (number))

enum {
    WORD_BYTES = 8,
    LINE_BYTES = 64,
    SECTOR_BYTES = 512,
    PAGE_BYTES = 4096,
    NS_PER_US = 1000,
    NS_PER_MS = 1000000,
    NS_PER_SECOND = 1000000000,
    LEAK_PROPERTIES = BIT(PROPERTY_LEAK_BOUNDED) | BIT(PROPERTY_LEAK_FREE),
    ALL_PROPERTIES = BIT(PROPERTY_COUNT) - 1,
    ALL_APPROACHES = BIT(APPROACH_COUNT) - 1
};

uint64_t now_ns(void);

/* Whether a name matches one of these shell patterns. The list ends with NULL. */
bool name_is_among(const char *name, const char *const *patterns);

/* Stir a value into a hash. */
static inline uint64_t mix(uint64_t hash, uint64_t value) {
    hash = (hash ^ value) * 0x9e3779b97f4a7c15u + 0x632be59bd9b4e019u;
    hash = (hash ^ (hash >> 29)) * 0xbf58476d1ce4e5b9u;
    return hash ^ (hash >> 32);
}

static inline uint64_t least(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static inline uint64_t greatest(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static inline uint64_t round_down(uint64_t value, uint64_t unit) {
    return value & ~(unit - 1);
}

static inline uint64_t round_up(uint64_t value, uint64_t unit) {
    return round_down(value + unit - 1, unit);
}

/* The top bit of each byte of a word that is not 0. */
static inline uint64_t nonzero_bytes(uint64_t word) {
    const uint64_t low_bits = 0x7f7f7f7f7f7f7f7fu;
    return (((word & low_bits) + low_bits) | word) & ~low_bits;
}

/* A bit for each byte in which two words differ. */
static inline uint8_t differing_bytes(uint64_t one, uint64_t other) {
    return nonzero_bytes(one ^ other) * 0x0002040810204081u >> 56;
}

/* All the bits of each byte that has its bit in a mask. */
static inline uint64_t bits_of_bytes(uint8_t bytes) {
    uint64_t bits = 0;
    for (int byte = 0; byte < WORD_BYTES; byte++) {
        bits |= bytes >> byte & 1 ? (uint64_t)0xff << 8 * byte : 0;
    }
    return bits;
}

/* A location names a byte of the heap: the number of its file, and its offset there. */
static inline uint64_t location_in(uint32_t file, uint64_t offset) {
    return ((uint64_t)file << LOCATION_BITS) + offset;
}

static inline uint32_t location_file(uint64_t location) {
    return location >> LOCATION_BITS;
}

static inline uint64_t location_offset(uint64_t location) {
    return location & (((uint64_t)1 << LOCATION_BITS) - 1);
}

#endif
