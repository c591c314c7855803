/* What the adapters of undolog and undolog-tx have in common. */
#ifndef UNDOLOG_ADAPTER_SHARED_H
#define UNDOLOG_ADAPTER_SHARED_H

#include "crashtest.h"
#include "undolog.h"

/* Call `start` on the heap file under `dir`. */
int adapter_open(int (*start)(const char *heapfile, size_t size), const char *dir, size_t size);

/* The size to ask for, for an object that holds references. */
size_t adapter_whole_words(size_t size);

/* Die if the call that `name` names did not return 0. */
void adapter_require(int result, const char *name);

#endif
