/* The life of an open heap:
 *
 *     detached --create, restart-------------------------------------------> online
 *     detached --recover--> offline --collect--> collected --restart-------> online
 *
 * A close leads from any phase back to detached.
 */
#ifndef MAK_SESSION_H
#define MAK_SESSION_H

#include "mark.h"

enum MAK_status mak_session_create(void *region, size_t size);
enum MAK_status mak_session_restart(void *region, size_t size);
enum MAK_status mak_session_recover(void *region, size_t size);
enum MAK_status mak_session_collect(mak_tracer *trace, struct MAK_collection *report);
void mak_session_close(void);

/* Whether the region holds a heap that was made at another address. */
bool mak_region_has_moved(const void *region, size_t size);

#endif
