/* The heap file: mapping, creation, and telling a heap from anything else. */
#ifndef UNDOLOG_FILE_H
#define UNDOLOG_FILE_H

#include "layout.h"

/* Map a heap, created or recovered as need be. One with journals of another size is refused.
 * Returns NULL with errno set. */
struct undolog_header *undolog_file_open(const char *path, size_t size, uint64_t journal_bytes);

void undolog_file_close(struct undolog_header *heap);

bool undolog_file_is_synchronous(const struct undolog_header *heap);

/* Whether this is the header of a finished heap of `file_bytes`. */
bool undolog_header_is_sound(const struct undolog_header *heap, uint64_t file_bytes);

#endif
