/* A history is all that happens to one heap: part of a workload, a crash, a recovery and more of
 * the workload, another crash, and so on. The part between two crashes is called a leg.
 *
 * This file records each leg, starting from the image that the crash before it left, and moves back
 * and forth in the result. The whole history is one trace, with an EVENT_CRASH between the legs.
 */
#ifndef HISTORY_H
#define HISTORY_H

#include "base/base.h"

enum {
    ALL_OPS = UINT32_MAX
};

struct history_settings {
    struct fault fault;
    bool one_layout;    /* sessions run at the worker's own addresses */
    bool by_comparison; /* the recorder finds stores by comparing the heap */
};

void history_init(void);
void history_note_target_loaded(void);
void history_configure(struct history_settings settings);
struct fault history_fault(void);

/* Begin again with no files and an empty trace. */
void history_clear(void);

/* Bring the image, at its floors, and the object graph to a point of the trace. The files do not
 * follow.
 */
void history_seek(uint32_t point);

/* Bring the image, the object graph and the files back to the start of the leg that was just
 * recorded. */
void history_rewind(uint32_t start);

/* Follow one more event, or a run of stores, but not past the point `end`. */
void history_advance(uint32_t end);

/* The crash that leaves the present image. */
struct crash history_present_crash(uint32_t *lost);
uint32_t history_present_point(void);

/* Give up unless the trace has a store. */
void history_require_stores(void);

/* Let the kind's oracle take in the last leg. Recording one does this. */
void history_finish_leg(bool complete);

/* Record the next leg. If the target fails, returns false with the deadline held, and child_status
 * says how. */
bool history_record(uint32_t most_ops);

/* Record the leg that begins at `start` again, with its last session in the worker itself. */
_Noreturn void history_debug_last_session(uint32_t start, uint32_t most_ops);

/* Run the first leg until a real SIGKILL ends it: at a point, or else after some time. The trace
 * then ends with whatever the files hold. Returns false if the target failed first. */
bool history_record_until_killed(uint32_t point, uint64_t after_ns, bool free_running);

/* Whether an earlier session had a mapping about here that asked for no address. */
bool history_placed_mapping_at(uintptr_t address);

/* The event that begins the stretch in which a first crash would now fall; 0 in a later leg. */
uint32_t history_stretch(void);

#endif
