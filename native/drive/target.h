/* The target under test, through its adapter. */
#ifndef TARGET_H
#define TARGET_H

#include "base/base.h"
#include "include/crashtest.h"
#include "include/crashtest_structure.h"

/* An optional function that the adapter lacks is NULL. */
struct adapter {
    __typeof__(ct_open) *open;
    __typeof__(ct_close) *close;
    __typeof__(ct_alloc) *alloc;
    __typeof__(ct_free) *free;
    __typeof__(ct_get_root) *get_root;
    __typeof__(ct_set_root) *set_root;
    __typeof__(ct_addr) *addr;
    __typeof__(ct_realloc) *realloc;
    __typeof__(ct_walk) *walk;
    __typeof__(ct_check) *check;
    __typeof__(ct_begin) *begin;
    __typeof__(ct_commit) *commit;
    __typeof__(ct_read) *read;
    __typeof__(ct_write) *write;
    __typeof__(ct_checkpoint) *checkpoint;
    __typeof__(ct_apply) *apply;
    __typeof__(ct_dump) *dump;
    __typeof__(ct_lost) *lost;
};

extern struct adapter adapter;
extern uint32_t target_features;

/* Try the target in a child, then load it here unless its constructors must run in each session. */
void target_init(void);

/* For a kind's `load`: a function of the adapter's. */
void *target_optional(const char *name);
void *target_required(const char *name);

/* Start a session or a recovery. Returns what ct_open does. */
int target_open(void);

/* Whether a process that was put back looks new to the target. */
bool target_may_reside(void);

/* Whether this process can be put back now; and if so whether exit would run none of the target's
 * code. */
bool target_can_reset(void);
bool target_can_skip_exit(void);

/* Put the process back as it was before target_open, or set `tainted`. */
void target_reset(void);

/* The same, and leave nothing parked: the process is then as good as a new child. */
void target_release(void);

static inline bool has_feature(enum feature feature) {
    return target_features & feature;
}

static inline char *target_address(ct_ref ref) {
    return adapter.addr ? adapter.addr(ref) : (char *)ref;
}

/* Part of an object: where it is, or else in `buffer`. */
const void *target_read(ct_ref ref, size_t offset, size_t size, void *buffer);

/* Copy bytes that the target hands over, which may be in the heap. */
void target_copy_out(void *to, const void *from, size_t size);

/* Write part of an object, and make it durable. */
void target_write(ct_ref ref, size_t offset, const void *from, size_t size);

void target_begin(void);
void target_commit(void);

/* One call as a step of its own. */
ct_ref target_alloc_step(size_t size, unsigned refs);
void target_free_step(ct_ref ref);

#endif
