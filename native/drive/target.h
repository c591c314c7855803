/* The code under test: loading it, calling it through its adapter, and resetting its process
 * afterwards. */
#ifndef TARGET_H
#define TARGET_H

#include "drive/kind.h"
#include "include/crashtest.h"

const struct kind *target_kind(void);
const struct adapter *adapter(void);
uint32_t target_features(void);

void target_init(const struct kind *kind);

/* Load the target in a child, to see that it loads, and what it can do. */
void target_try(void);

/* After that, load it in this process, unless its constructors must run in each session. */
void target_load(void);

/* For a kind's `load`: a function of the adapter's. */
void *target_optional(const char *name);
void *target_required(const char *name);

/* For the same: the user is to hear of it if the adapter has this function. And all of those. */
void target_ignore(const char *name, const char *why);
const char *target_ignored(void);

/* Start a session or a recovery. Returns what ct_open does. */
int target_open(void);

/* Run the body of one of the driver's further threads, between the adapter's hooks. */
void *target_run_on_thread(void *(*body)(void *), void *argument);

/* Whether a process that was reset looks new to the target. */
bool target_may_be_reused(void);

/* Whether this process can be put back now; and if so whether exit would run none of the target's
 * code. */
bool target_can_reset(void);
bool target_can_skip_exit(void);

/* Put the process back as it was before target_open, or forbid its reset. */
void target_reset(void);

/* The same, and keep no mapping or descriptor for next time: the process is then as good as a new
 * child. */
void target_release(void);

static inline bool has_feature(enum feature feature) {
    return target_features() & feature;
}

static inline char *target_address(ct_ref ref) {
    return adapter()->addr ? adapter()->addr(ref) : (char *)ref;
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
