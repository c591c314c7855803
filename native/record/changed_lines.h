/* Knows, in a process that runs recoveries, which lines of the heap's files may have changed since
 * a chosen moment: by a recovery, by undoing one, or by going on to another image. Many lines share
 * a bit, so one may seem to have changed although it has not. */
#ifndef CHANGED_LINES_H
#define CHANGED_LINES_H

#include "base/base.h"

enum {
    MOST_BYTES_ASKED_ABOUT = 3072
};

void changed_lines_add(uint64_t location);
void changed_lines_add_all(void);

/* The chosen moment is now. */
void changed_lines_clear(void);

/* For a range that is not empty. It is true of any that is longer than MOST_BYTES_ASKED_ABOUT. */
bool changed_lines_touch(uint64_t location, size_t size);

#endif
