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

enum MAK_status mak_session_create(void *region, size_t size, enum mak_addressing addressing);
enum MAK_status mak_session_restart(void *region, size_t size, enum mak_addressing addressing);
enum MAK_status mak_session_recover(void *region, size_t size, enum mak_addressing addressing);
enum MAK_status mak_session_collect(const struct mak_tracer *tracer, struct MAK_collection *report);

#endif
