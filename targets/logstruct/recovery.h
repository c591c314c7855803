#ifndef LOGSTRUCT_RECOVERY_H
#define LOGSTRUCT_RECOVERY_H

#include "heap.h"

/* Rebuild the volatile state, and erase torn transactions. Returns false, having written nothing,
 * if a log is damaged. */
bool ls_recover(struct ls_heap *heap);

#endif
