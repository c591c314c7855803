/* One recovery from the image in the files, and the verdict on each property. */
#ifndef RECOVERY_H
#define RECOVERY_H

#include "base/base.h"

/* Masks of properties. One that is in neither `judged` nor `broken` was hidden by another's failure
 * if the recovery is not `complete`. */
struct outcome {
    uint32_t judged;
    uint32_t broken;
    bool complete;
    uint64_t signature; /* of the code that wrote to the heap in ct_open */
    uint64_t digest;    /* of what the recovery showed */
    struct finding findings[PROPERTY_COUNT];
};

extern struct outcome *outcome;

enum depth {
    DEPTH_NO_PROBE,
    DEPTH_LIGHT,
    DEPTH_DEEP
};

void recovery_init(void);

/* Recover and check, in this process, which must have called watch_start. */
void recovery_run(enum depth depth);

/* Put the files and the model back, and the process too unless it is then `tainted`. */
void recovery_undo(void);

/* In the worker, after a child that ran recoveries: take in how it died, if it did, and put the
 * files and the model back. Returns whether the files had changed. */
bool recovery_clean_up(bool survived);

/* Run `body` in a new process, and clean up. */
void recovery_in_child(void (*body)(void));

void recovery_break(enum property property, const struct finding *finding);

#endif
