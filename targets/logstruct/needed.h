/* Volatile memory. A durable commit cannot be taken back, so there is no way on without it. */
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
