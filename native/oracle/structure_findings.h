/* Says what is wrong with a data structure that shows no allowed state, for the report. */
#ifndef STRUCTURE_FINDINGS_H
#define STRUCTURE_FINDINGS_H

#include "oracle/structure_dump.h"

/* Quote the place at which two dumps first differ. */
void describe_difference(struct finding *finding, enum reason reason, struct dump got,
                         struct dump wanted);

/* The contents are those of no timely state. Quote the closest, and name an op that was lost. */
void describe_wrong_contents(struct finding *finding, struct dump got);

/* They are those of the state `shown`, but its order does not give the answers that were given. */
void describe_wrong_answer(struct finding *finding, uint32_t shown);

#endif
