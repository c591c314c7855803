/* Under the fault disk: finds what a call did to the names and the sizes of the heap's files.
 *
 * The other faults need less, and use files_record_changes. Here a directory stays the same one
 * when it is renamed, a file may have several names, and one with none still has a size. A call's
 * changes to names are joined events. Each change of a size follows as an event of its own.
 */
#ifndef FILE_CHANGES_H
#define FILE_CHANGES_H

#include "base/base.h"
#include <sys/stat.h>

void file_changes_init(void);

/* The files have been made equal to the shadow, and recording starts from them. */
void file_changes_begin(void);

/* Add the events, and follow them. `site` is the call's, or 0. */
void file_changes_record(uint32_t site);

/* Which of the heap's directories this is the status of: a file's number, HEAP_DIRECTORY or
 * NO_FILE.
 */
int file_changes_directory(const struct stat *status);

#endif
