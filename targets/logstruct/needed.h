/* Aborts if volatile memory runs out. A commit that is already durable cannot be taken back, so
 * there is no way to return an error and carry on. */
#ifndef LOGSTRUCT_NEEDED_H
#define LOGSTRUCT_NEEDED_H

#include <stdio.h>
#include <stdlib.h>

static inline void *ls_needed(void *memory) {
    if (memory == NULL) {
        perror("logstruct");
        abort();
    }
    return memory;
}

#endif
