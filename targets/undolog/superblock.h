/* The superblock region: its lists, and the splitting and merging of runs.
 *
 * All threads share it. Hold the heap's lock from the first of these calls to the commit.
 */
#ifndef UNDOLOG_SUPERBLOCK_H
#define UNDOLOG_SUPERBLOCK_H

#include "log.h"

/* `list` is one of the heads in the header. */
void undolog_list_add(struct undolog_transaction *transaction, PP *list, PP run);
void undolog_list_remove(struct undolog_transaction *transaction, PP *list, PP run);

/* Cut `run_bytes` from the first empty run that is long enough, as the first change of a
 * transaction. The new run is on no list. Returns NULLPP if there is no room. */
PP undolog_take_run(struct undolog_transaction *transaction, uint64_t run_bytes,
                    unsigned size_class);

/* Make empty a run that is on no list, and merge it with its empty neighbours. */
void undolog_release_run(struct undolog_transaction *transaction, PP run);

#endif
