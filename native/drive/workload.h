/* The workload of the present request: its steps, and how many threads run them. It is in shared
 * memory, so that a child which is used again sees each new one. */
#ifndef WORKLOAD_H
#define WORKLOAD_H

#include "base/base.h"

void workload_init(void);

/* Begin a new workload. The caller fills in the steps that this returns. */
struct step *workload_load(uint32_t step_count, uint32_t threads);

uint32_t workload_length(void);
uint32_t workload_threads(void);
const struct step *workload_step(uint32_t number);

#endif
