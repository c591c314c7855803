/* System calls that the target makes by number, through libc's `syscall` or by the instruction
 * itself. Each is treated as a call of libc's function of the same name. */
#ifndef SYSTEM_CALLS_H
#define SYSTEM_CALLS_H

#include "base/base.h"

long on_syscall(long number, long a, long b, long c, long d, long e, long f);

/* For the instruction, with the call's number in `*number`. If a stand-in has made the call, the
 * result is there instead, as the kernel would give it. Returns whether the instruction must still
 * run. */
bool on_syscall_instruction(const long *arguments, long *number);

#endif
