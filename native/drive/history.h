/* A history: legs of the workload, each recorded from the image that the crash before it left. It
 * is one trace, with an EVENT_CRASH between the legs. */
#ifndef HISTORY_H
#define HISTORY_H

#include "base/base.h"

enum {
    ALL_OPS = UINT32_MAX
};

/* Call once the target is loaded. */
void history_init(void);

/* Begin again with no files and an empty trace. */
void history_clear(void);

/* Bring the image, at its floors, and the model to a point of the trace. The files do not follow.
 */
void history_seek(uint32_t point);

/* Bring the image, the model and the files back to the start of the leg that was just recorded. */
void history_rewind(uint32_t start);

/* Follow one more event, or a run of stores, but not past the point `end`. */
void history_advance(uint32_t end);

/* End the trace at a crash, which becomes number `number`. `lost` must outlive the history. */
void history_crash(uint32_t number, struct crash crash, uint32_t *lost);

/* The crash that leaves the present image. */
struct crash history_present_crash(uint32_t *lost);
uint32_t history_present_point(void);

/* Give up unless the trace has a store. */
void history_require_stores(void);

/* Let the kind's oracle take in the last leg. Recording one does this. */
void history_finish_leg(bool complete);

/* Record the next leg. If the target fails, returns false, and status->death says how. */
bool history_record(uint32_t most_ops);

/* Record the leg that begins at `start` again, with its last session in the worker itself. */
_Noreturn void history_debug_last_session(uint32_t start, uint32_t most_ops);

/* Run the first leg until a real SIGKILL ends it: at a point, or else after some time. The trace
 * then ends with whatever the files hold. Returns false if the target failed first. */
bool history_record_until_killed(uint32_t point, uint64_t after_ns, bool free_running);

/* Whether an earlier session had a mapping about here that asked for no address. */
bool history_placed_mapping_at(uintptr_t address);

/* Abandon the request's work so far, and start it again with one more option. */
extern void (*history_start_over)(enum option option);

#endif
