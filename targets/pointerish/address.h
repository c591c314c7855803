/* Chooses where a new heap is mapped. It must be mapped there in every later process too. */
#ifndef PMA_ADDRESS_H
#define PMA_ADDRESS_H

#include <stddef.h>

/* An address far from all else at which `size` bytes can be mapped, or NULL. */
void *pma_choose_address(size_t size);

#endif
