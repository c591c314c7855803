/* Compares dumps as sets of lines, to guess which operation's work one of them lacks. The guess
 * only goes into a report, and decides no verdict. */
#ifndef DUMP_LINES_H
#define DUMP_LINES_H

#include "oracle/structure_dump.h"

/* How many lines differ. One that stands in the place of another counts once. */
size_t lines_differing(struct dump one, struct dump other);

/* An operation changed `before` into `after`, and later ones led on to `wanted`. Whether `got` has
 * none of the lines that it added, and has one that it took away if it only replaced lines. */
bool lines_lack_change(struct dump before, struct dump after, struct dump wanted, struct dump got);

#endif
