/* Looks at a heap without changing it, for MAK_walk and MAK_check. No other thread may be using the
 * heap. */
#ifndef MAK_INSPECT_H
#define MAK_INSPECT_H

#include "heap.h"

/* The objects on free lists, as marks for each header. */
struct mak_listed {
    uint64_t (*marks)[MAK_MARK_WORDS]; /* NULL if there are none; the caller frees it */
    enum MAK_status status;
    const char *problem; /* unless the status is MAK_OK */
};

struct mak_listed mak_find_listed_objects(void);

#endif
