/* A small, correct allocator for the subjects here to build on: one file of equal slots.
 *
 * A subject changes it by defining some of the functions at the end, in place of their defaults.
 */
#ifndef SLOTS_H
#define SLOTS_H

#include "crashtest.h"

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    LINE_BYTES = 64,
    PAGE_BYTES = 4096,
    SLOTS = 32,
    SLOT_BYTES = 256,
    SLOTS_OFFSET = 4096,
    SPARE_OFFSET = 16384
};

/* A file of zeros is an empty heap. A reference is an offset in the file. */
struct header {
    uint64_t root;
    uint64_t padding[7];
    uint64_t used[SLOTS];
};

extern struct header *heap;
extern size_t heap_bytes;
extern int heap_file;
extern char heap_path[];

/* The file from SPARE_OFFSET on, which is the subject's own. */
extern void *spare;

/* Whether the environment variable WAY has this value. A test chooses a variant by it. */
bool way_is(const char *name);

/* Start writing back every line of a range; and wait for that to end. */
void flush(const void *address, size_t size);
void fence(void);

/* Default: open or create the file, and give it its size. Returns a descriptor, or -1. */
int open_heap_file(const char *path, size_t size);

/* Default: nothing. What after_open returns, ct_open returns. */
int after_open(void);
void before_alloc(void);
void note_size(size_t size);
void before_close(void);

/* Default: put_word on the slot's word of `used`. */
void take_slot(int slot);
void release_slot(int slot);

/* Default: store, then make_durable. */
void put_word(uint64_t *word, uint64_t value);

/* Default: flush, then fence. */
void make_durable(const void *address, size_t size);

#ifdef __cplusplus
}
#endif

#endif
