/* The tables in which the target's own code notes what it did: a counter for each basic block, and
 * the last operands of each comparison. The rewriter's x86_feedback.py adds them. A prebuilt
 * library has none. */
#ifndef FEEDBACK_TABLES_H
#define FEEDBACK_TABLES_H

#include "base/base.h"
#include <link.h>

struct comparison {
    uint64_t operands[2];
};

struct feedback_tables {
    uint64_t *counter_words; /* eight counters in each */
    size_t word_count;
    struct comparison *comparisons;
    size_t comparison_count;
};

/* All zero if the library has none. */
struct feedback_tables feedback_tables_of(const struct dl_phdr_info *library);

#endif
