/* Creates, maps and closes the heap's file. */
#ifndef LOGSTRUCT_FILE_H
#define LOGSTRUCT_FILE_H

#include "layout.h"

/* Map the heap at `path`, creating it or finishing its creation. NULL sets errno. */
struct ls_header *ls_file_open(const char *path, size_t size);
void ls_file_close(struct ls_header *header);

#endif
