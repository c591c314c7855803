/* Lets a search look past the failures that it has found, to others that they would hide.
 *
 * A failure that needs some store to be lost is excused by making that store durable at once. That
 * leaves fewer images, each of which is still one that the crash model allows. A failure that needs
 * no loss has a window, a run of crash points between two stores. explore/windows.h excuses those,
 * and the failures that are known only by their symptom.
 *
 * The images that a leak's excuse takes away may also be damaged. So damage is sought with those
 * excuses set aside.
 */
#ifndef EXCUSES_H
#define EXCUSES_H

#include "base/base.h"

struct excuse_set {
    bool has[MAX_EXCUSES];
};

void excuses_init(void);

/* Where to put those of a new request. */
struct excuse *excuses_load(uint32_t count);

/* Whether any is in force. */
bool excuses_exist(void);

bool excuses_are_for_leaks(void);
void excuses_set_leaks_aside(bool aside);

/* Whether this event is a store that is never lost, or the first word of one. */
bool excuses_keep(uint32_t event);

/* The same for the first event of a change to a directory or to a size. */
bool excuses_keep_change(uint32_t event);

/* A hash of the way in which a check failed, or of the call path on which the target died. It is
 * never 0, and holds nothing that depends on the workload. */
uint32_t excuses_symptom_of(const struct finding *finding);

/* Add those of the windows that may have this point. They are the excuses of the target's nearest
 * stores on either side. */
void excuses_add_near(uint32_t point, struct excuse_set *set);

/* Whether a property may break like this: by an excuse in the set, or by one that applies anywhere.
 */
bool excuses_allow(const struct excuse_set *set, enum property property,
                   const struct finding *finding);
bool excuses_allow_anywhere(enum property property, const struct finding *finding);

#endif
