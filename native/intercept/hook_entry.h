/* Gives a library's instructions their way into the engine. On x86-64 that is the entry in arch.S
 * which its hooks call. For AArch64, see trapped_instructions.c. */
#ifndef HOOK_ENTRY_H
#define HOOK_ENTRY_H

#include "sandbox/libraries.h"

void hook_entry_connect(const struct library *library);

#endif
