/* Makalu with relative addresses and a precise collector, after chapter 6 of Kumud Bhandari's
 * thesis. A heap opens at any address.
 *
 * These calls replace their namesakes in makalu.h, and neither set opens, allocates in or collects
 * the other's heap. The rest of that interface serves both: the regions, MAK_set_parallel_mark,
 * MAK_set_free_cb, MAK_walk, MAK_check and MAK_close.
 *
 * Calls take and return addresses; the heap must hold only relative ones.
 */
#ifndef MAKALU_REL_H
#define MAKALU_REL_H

#include <stdint.h>

#include "../makalu.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Sessions. */

enum MAK_status MAK_rel_start(void *region, size_t size);
enum MAK_status MAK_rel_restart(void *region, size_t size);
enum MAK_status MAK_rel_start_off(void *region, size_t size);

/* Give the byte offsets, each a multiple of 8, of the references in an object of this type, and
 * return 0; anything else means that the type is unknown. It is called from every marking thread,
 * and the offsets must stay as they are until the collection ends. */
typedef int MAK_type_callback(uint32_t type, const unsigned **offsets, unsigned *count);

/* After MAK_BAD_TYPE or MAK_NO_MEMORY the heap is no longer open, and still needs recovery. */
enum MAK_status MAK_rel_collect(MAK_type_callback *describe, struct MAK_collection *report);

/* Objects. The type is durable on return. */

void *MAK_rel_malloc(size_t size, uint32_t type);
void *MAK_rel_calloc(size_t count, size_t size, uint32_t type);
void MAK_rel_free(void *object);
void MAK_rel_safe_free(void *object);
size_t MAK_rel_usable_size(const void *object);
uint32_t MAK_rel_type_of(const void *object);

/* NOT SAFE on an object that a root reaches: it frees the old object while the heap still refers to
 * it. Allocate a new one, copy, persist the copy, store and persist each reference, and only then
 * free the old one.
 *
 * It keeps the type, and uses `type` only for NULL. The new size must cover the type's references.
 */
void *MAK_rel_realloc(void *object, size_t size, uint32_t type);

/* Roots. */

enum MAK_status MAK_rel_set_root(unsigned index, void *object);
void *MAK_rel_get_root(unsigned index);

/* A relative address is an offset from the start of the open region. NULL and 0 correspond. */

uint64_t MAK_to_relative(const void *address);
void *MAK_to_absolute(uint64_t relative);

#ifdef __cplusplus
}
#endif

#endif
