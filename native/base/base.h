/* What every part of the worker needs: its orders, shared memory, hashing and giving up.
 *
 * Target code runs only in the worker's children, and a child may die at any moment. So
 * whatever must outlive a child is in memory from share(), and whichever process comes next
 * carries on from it.
 */
#ifndef BASE_H
#define BASE_H

#include "base/records.h"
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
    NS_PER_MS = 1000000,
    NS_PER_SECOND = 1000000000,
    LEAK_PROPERTIES = BIT(PROPERTY_LEAK_BOUNDED) | BIT(PROPERTY_LEAK_FREE),
    ALL_PROPERTIES = BIT(PROPERTY_COUNT) - 1
};

/* What this process does with the target's accesses. */
enum mode {
    MODE_PLAIN,  /* nothing */
    MODE_RECORD, /* adds them to the trace */
    MODE_CHECK   /* notes what a recovery reads and writes */
};

/* This process is a program that has joined a worker's recording: see attach.h. */
extern bool attached;
extern int shared_descriptor;

extern enum mode mode;
extern struct setup setup;
extern struct request request;
extern struct step *steps;
extern struct reply *reply;

/* Zeroed memory that children share. Only the pages that are touched cost anything. */
void *share(size_t bytes);

/* The same, private to each process. */
void *reserve(size_t bytes);

/* Abandon the request: the target cannot be tested, for the reason given. */
_Noreturn void give_up(enum trouble trouble, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* What give_up does once the reply is filled in. It must not return. */
extern void (*after_giving_up)(void);

/* Give up, with errno, if a system call failed. */
void require(bool succeeded, const char *what);

uint64_t now_ns(void);

/* Call before writing to shared memory. A child's first read of it maps the pages around too, where
 * a write would map just one. */
static inline void fault_around(const void *address) {
    (void)*(const volatile char *)address;
}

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

static inline uint64_t location_in(uint32_t file, uint64_t offset) {
    return ((uint64_t)file << LOCATION_BITS) + offset;
}

static inline uint32_t location_file(uint64_t location) {
    return location >> LOCATION_BITS;
}

static inline uint64_t location_offset(uint64_t location) {
    return location & (((uint64_t)1 << LOCATION_BITS) - 1);
}

static inline bool has_option(enum option option) {
    return request.options & option;
}

#endif
