/* Watches what a recovery does to the heap. When it reads a line that a crash could have left
 * otherwise, the search is told, so that it tries the other contents too. What it writes goes into
 * a log, from which the image is put back for the next recovery. It also keeps changed_lines.h up
 * to date. */
#ifndef WATCH_H
#define WATCH_H

#include "model/shadow.h"
#include "sandbox/mapping_table.h"

void watch_init(void);

/* Whether the target's accesses have hooks. If not, no read is seen, and no write is logged. */
void watch_configure(bool sees_accesses);
bool watch_sees_accesses(void);

/* Become a process that runs recoveries, and keep the files equal to the image from now on. */
void watch_start(void);

/* Become a process that does nothing with the target's accesses. */
void watch_stop(void);

/* A mapping of the heap has been added or removed. */
void watch_mapping(const struct mapping *mapping, bool added);

void watch_read(const void *address, size_t size);
void watch_write(void *address, size_t size);
void watch_read_file(uint64_t location, size_t size);
void watch_write_file(uint64_t location, size_t size);

/* How many lines are in the log of this recovery. */
size_t watch_written_count(void);

/* The files have changed in a way that the log does not hold, so all of them must be compared. */
void watch_note_unlogged_change(void);
bool watch_has_unlogged_change(void);

/* For the rest of this recovery, what is read steers no verdict. */
void watch_ignore_reads(void);

/* From now on a line is logged again, even if it is in the log. */
void watch_new_epoch(void);

/* Put back what the recovery wrote. */
void watch_undo(void);

#endif
