/* Remembers, for the lines that a recovery has lately used, which bytes are calm: another access of
 * them would tell the recovery watch nothing new. arch.S looks here before it saves any register.
 */
#ifndef CALM_LINES_H
#define CALM_LINES_H

#define CALM_SLOTS 128

#ifndef __ASSEMBLER__

#include "base/base.h"

/* Global because each hook reads it. A slot counts if its tag is the line's number plus `epoch`. */
extern struct calm_lines {
    struct {
        uint64_t tag;
        uint64_t bytes; /* a mask */
    } loads[CALM_SLOTS], stores[CALM_SLOTS];
    uint64_t epoch;
    bool are_kept;
} calm_lines;

/* A byte that is calm for stores is calm for loads too. */
void calm_lines_note(const void *address, uint64_t bytes, bool for_stores);

void calm_lines_forget(void);

/* None are kept while the scheduler, or the log for a report, needs every access. */
void calm_lines_keep(bool keep);

#endif
#endif
