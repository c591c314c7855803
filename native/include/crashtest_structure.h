/* The interface between crashtest and a persistent data structure under test.
 *
 * An adapter defines the four required functions and any of the optional ones.
 * These names, types and meanings are fixed; the interface may only grow.
 */
#ifndef CRASHTEST_STRUCTURE_H
#define CRASHTEST_STRUCTURE_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* What ct_open returns if it rightly refuses a heap that was not closed cleanly. That is
 * a failure only where `recovers` is promised. */
#define CT_UNCLEAN 0x756e636c

/* Required. */

/* Create an empty structure of about `size` bytes in files under `dir`, or open and recover the
 * one that is there, even if its creation was cut short. Returns 0 on success. */
int ct_open(const char *dir, size_t size);
void ct_close(void);

/* Apply one operation, atomically, and durably on return. It is `size` bytes from the manifest's
 * strategy, followed by a NUL. With threads, several calls may run at once. */
void ct_apply(const char *operation, size_t size);

/* Write out the logical contents, in any number of pieces. Equal contents must give equal bytes,
 * however they came about: no addresses, and a fixed order. Lines of text make the best reports.
 * No other call is running. */
void ct_dump(void (*write)(const void *bytes, size_t size));

/* Optional. */

/* The structure's own invariants: NULL, or what is wrong. */
const char *ct_check(void);

/* How many of its units, such as pages or nodes, are neither in use nor free. */
size_t ct_lost(void);

/* If defined, operations are durable only at a checkpoint or at ct_close: recovery must show the
 * contents as of the last completed one, or of the one in progress. No other call is running. */
void ct_checkpoint(void);

/* Look up whatever an operation is about, such as its key, as a reader would, and write out
 * what was found. It is given operations of any kind, and must not change the contents. */
void ct_get(const char *operation, size_t size, void (*write)(const void *bytes, size_t size));

/* Called on each of the workload's threads, other than the one that called ct_open,
 * before its first call and after its last. */
void ct_thread_start(void);
void ct_thread_end(void);

/* A recovery that must run in a process of its own. Unless `dir` is empty, it runs before
 * ct_open, which gets another process. It returns 0, or exits with 0, on success. */
int ct_recover(const char *dir, size_t size);

/* Provided by crashtest. */

/* ct_apply may call this, on its own thread, with what the operation returns to its caller. Several
 * calls make one answer, which counts once ct_apply has returned. One order of the operations must
 * explain every answer that was given, and the contents after the crash. So an answer must follow
 * from the operation and the contents alone. A call from anywhere else is ignored.
 *
 * It is weak so that a library which calls it links even where undefined symbols are forbidden. */
__attribute__((weak)) void crashtest_answer(const void *bytes, size_t size);

/* Provided by crashtest, if the manifest has persistent_malloc = true. */

/* Where the structure can be found again: NULL at first. A new root is durable on return. */
void *crashtest_root(void);
void crashtest_set_root(void *root);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
