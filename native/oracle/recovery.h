/* Runs one recovery from the image that is in the files, and gives the verdict on each property for
 * that image. */
#ifndef RECOVERY_H
#define RECOVERY_H

#include "drive/kind.h"

/* Masks of properties. One that is in neither `judged` nor `broken` was hidden by another's failure
 * if the recovery is not `complete`. */
struct outcome {
    uint32_t judged;
    uint32_t broken;
    bool complete;
    bool is_excused;  /* it failed in a known way, so it neither breaks nor hides anything */
    bool hides_leaks; /* a failure came before the heap was filled */
    bool is_refused;  /* ct_open said that the heap is unclean, which hides nothing */
    bool is_settled;  /* see recovery_note_settled */
    bool had_threads; /* of its own, that were still there after ct_open or after the checks */
    enum approach approach;
    uint64_t signature; /* of the path through ct_open */
    uint64_t digest;    /* of what the recovery showed */
    struct finding findings[PROPERTY_COUNT];
};

/* Of the last recovery, in whichever process it ran. */
const struct outcome *recovery_outcome(void);

void recovery_init(void);
void recovery_configure(bool allows_refusal);

/* From now on these properties are neither judged nor broken. */
void recovery_waive(uint32_t properties);

/* Recover and check, in this process, which must have called watch_start. */
void recovery_run(enum depth depth);

/* The same by another approach, on an image that has just passed recovery_run. */
void recovery_run_by(enum approach approach, enum depth depth);

/* A mask of the other approaches that the image of the last recovery_run can be given. */
uint32_t recovery_other_approaches(void);

/* Go back to an earlier outcome of the same image, but keep what has broken since among `kept`. */
void recovery_merge_into(const struct outcome *earlier, uint32_t kept);

/* Ask ct_check, if there is one. Returns false with a finding. */
bool recovery_check_invariants(struct finding *finding);

/* Put the files and the object graph back, and the process too if it can be reset. */
void recovery_undo(void);

/* A light recovery in which a deadlock costs no process. */
void recovery_run_past_deadlock(void);

/* In the worker, after a child that ran recoveries: take in how it died, if it did, and put the
 * files and the object graph back. Returns whether the files had changed. */
bool recovery_clean_up(bool survived);

/* Run `body` in a new process, and clean up. */
void recovery_in_child(void (*body)(void));

/* The checks fill in the outcome through these. */
void recovery_break(enum property property, const struct finding *finding);
void recovery_note_judged(uint32_t properties);
void recovery_set_complete(bool complete);
void recovery_note_unfinished_fill(void);
void recovery_set_digest(uint64_t digest);
void recovery_excuse(uint32_t properties);

/* The outcome of a complete recovery, without its findings. */
struct passed {
    uint32_t judged;
    uint32_t broken;
    uint64_t digest;
    uint64_t signature;
    bool is_settled;
};

/* Take this for the outcome of the present image, in place of running its recovery. */
void recovery_recall(const struct passed *passed);

/* The checks would have gone just the same if the ops in flight had ended. */
void recovery_note_settled(void);

/* The checks have read the contents. If that made the target write, it has recovered lazily, which
 * is a path of its own from which to crash again. */
void recovery_note_lazy_work(void);
bool recovery_was_lazy(void);

#endif
