/* Reports a failed call to the user of the library. */
#ifndef PMA_ERRORS_H
#define PMA_ERRORS_H

#include <stdbool.h>

#include "pma.h"

extern bool pma_verbose;

/* Set pma_errno, say why if that was asked for, and return `error`. */
int pma_fail(enum pma_error error);

#endif
