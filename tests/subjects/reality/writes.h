/* A fixed series of writes to one file. killer.c makes them with no hooks, and matcher.c with. */
#ifndef WRITES_H
#define WRITES_H

#include <stddef.h>

enum {
    FILE_BYTES = 3 * 4096
};

size_t write_count(void);
const char *write_name(size_t number);

/* Fill the buffer that the write copies from. */
void prepare_write(size_t number);

/* `heap` is a shared mapping of `file`, and must hold what the earlier writes left. */
void make_write(size_t number, char *heap, int file);

#endif
