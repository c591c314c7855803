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

#ifdef __cplusplus
}
#endif

#endif
