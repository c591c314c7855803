/* The reply to the present request, while it grows. Any layer, in any process, may add to it
 * through these functions, and the worker sends it to Python at the end. */
#ifndef REPLY_H
#define REPLY_H

#include "base/base.h"

/* `room` must be shared memory. Until this is called there is no reply, and reply_so_far is NULL.
 */
void reply_init(struct reply *room);
void reply_clear(void);
const struct reply *reply_so_far(void);

/* The target cannot be tested, for this reason. */
void reply_set_trouble(enum trouble trouble, const char *text);

/* A caveat weakens the result, or explains why it was slow. */
void reply_add_caveat(enum caveat caveat);

/* Name the call or the file that a caveat is, or may turn out to be, about. */
void reply_name_cause(enum caveat caveat, const char *name);

/* A mask of enum reach. */
void reply_note_reached(uint32_t reach);

/* Masks of the properties that were judged on some image, and of those that another failure hid. */
void reply_note_judged(uint32_t properties);
void reply_note_blocked(uint32_t properties);

/* An allocation, or another change to the contents. Threads that run freely may call this. */
void reply_count_change(void);

/* These keep the totals that struct reply describes. */
void reply_count_state(void);
void reply_count_image(void);
void reply_count_refusal(void);
void reply_count_stretch(void);
void reply_note_state_time(uint64_t ns);
void reply_add_work(uint64_t work);
void reply_count_violation(void);
void reply_count_real_kill(void);
void reply_count_later_crash(void);
void reply_count_capacity_check(void);
void reply_note_chain(uint32_t crashes);
void reply_note_trace_length(uint32_t length);
void reply_set_fingerprint(uint64_t fingerprint);
void reply_set_creation(uint32_t end, uint64_t fingerprint);
void reply_add_time(uint64_t time_ns);

#endif
