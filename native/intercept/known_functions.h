/* What the engine knows of those functions of the system's for which it has no stand-in.
 *
 * It lists what is known to be safe. Any other function may do anything, so a call of it lowers the
 * claim that a result can make.
 */
#ifndef KNOWN_FUNCTIONS_H
#define KNOWN_FUNCTIONS_H

#include "base/base.h"

enum {
    SIZED_ARGUMENTS = 4
};

enum danger {
    DANGER_NONE, /* it keeps no state, and reads nothing from the heap that could steer a recovery
                  */
    DANGER_ARGUMENTS, /* it can reach the heap only through its arguments */
    DANGER_ANYTHING,
    DANGER_REFUSED /* it may sync the heap unseen, which would raise false alarms */
};

struct behaviour {
    enum danger danger;
    bool stateless;    /* it leaves nothing behind that a reset would have to undo */
    unsigned pointers; /* a mask of the arguments that may point into the heap */
    bool may_store;    /* it may store through those arguments, in places that are not known */
    unsigned stream;   /* a mask of the argument, if any, that is the FILE to which it prints */

    /* For a function that only reads and fills in small objects: how many bytes it reads and writes
     * at each of its first arguments. All its accesses can then be reported. */
    uint8_t read_bytes[SIZED_ARGUMENTS];
    uint8_t written_bytes[SIZED_ARGUMENTS];
    bool reads_counted_bytes; /* at its second argument, as many as its third says */
};

/* `library` is the path of the one that defines it, or empty. */
struct behaviour behaviour_of(const char *name, const char *library);

#endif
