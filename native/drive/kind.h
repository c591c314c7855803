/* What differs between the kinds of target: an allocator, a data structure and a whole program.
 * Each fills in one of these tables, in kinds/. Recording, images, recovery, further crashes and
 * real kills are the same for all. */
#ifndef KIND_H
#define KIND_H

#include "base/base.h"
#include "include/crashtest.h"
#include "include/crashtest_structure.h"

struct job;

/* An optional function that the adapter lacks is NULL. */
struct adapter {
    __typeof__(ct_open) *open;
    __typeof__(ct_close) *close;
    __typeof__(ct_alloc) *alloc;
    __typeof__(ct_free) *free;
    __typeof__(ct_get_root) *get_root;
    __typeof__(ct_set_root) *set_root;
    __typeof__(ct_addr) *addr;
    __typeof__(ct_realloc) *realloc;
    __typeof__(ct_walk) *walk;
    __typeof__(ct_check) *check;
    __typeof__(ct_begin) *begin;
    __typeof__(ct_commit) *commit;
    __typeof__(ct_abort) *abort;
    __typeof__(ct_read) *read;
    __typeof__(ct_write) *write;
    __typeof__(ct_checkpoint) *checkpoint;
    __typeof__(ct_alloc_into) *alloc_into;
    __typeof__(ct_free_from) *free_from;
    __typeof__(ct_thread_start) *thread_start;
    __typeof__(ct_thread_end) *thread_end;
    __typeof__(ct_recover) *recover;
    __typeof__(ct_apply) *apply;
    __typeof__(ct_get) *get;
    __typeof__(ct_dump) *dump;
    __typeof__(ct_lost) *lost;
};

/* How much a recovered heap is used further, to bring out damage that does not show at once. */
enum depth {
    DEPTH_NONE,
    DEPTH_LIGHT,
    DEPTH_DEEP
};

struct kind {
    /* Fill in the rest of the adapter, and return its features. */
    uint32_t (*load)(struct adapter *functions);

    /* In a session: as plan_op, plan_must_wait and driver_perform. */
    bool (*plan)(struct job *job, uint32_t number);
    bool (*must_wait)(const struct op *op);
    void (*perform)(uint32_t first, uint32_t last);

    /* In a session after a crash: see which of the interrupted ops recovery shows, and go on from
     * there. If `hasty`, it makes no call that a program need not make. */
    void (*adopt)(bool hasty);

    /* Optional. In a session, when an op has ended; in the worker, when a leg has been recorded. */
    void (*after_op)(void);
    void (*after_leg)(bool complete);

    /* Judge the properties after `recovers`, and call recovery_set_complete if none was hidden. */
    void (*check)(enum approach approach, enum depth depth);

    /* Optional. A mask of the approaches that suit the adapter, besides checking and waiting. */
    uint32_t (*approaches)(void);

    /* Optional. In the worker, after APPROACH_CHANGE has failed: learn which other outcomes are
     * right. Returns whether any was not known. */
    bool (*learn_alternatives)(void);

    bool has_capacity;
    bool starts_at_first_op; /* what comes before is preparation, in which no crash falls */
};

#endif
