/* Runs real threads one at a time, so that a run is decided by its steps alone.
 *
 * The running thread goes on until it blocks, ends, yields, or reaches the scheduling point at
 * which its step asks to be preempted. A preempted thread goes on once others have finished as many
 * operations as the step says, or as soon as nobody else can run. A thread that spins is made to
 * yield. Time is virtual: a sleep is a yield, and a timed wait expires only when nothing else can
 * happen.
 */
#ifndef SCHEDULER_H
#define SCHEDULER_H

#include "base/base.h"
#include <pthread.h>

void scheduler_init(void);

/* While it is off, threads run freely, and none of the rest applies. */
void scheduler_set_off(bool off);
bool scheduler_is_off(void);

bool scheduler_knows_thread(pid_t id);

/* The thread with this id; for 0, or one that is not known, the calling thread. */
pthread_t scheduler_handle_of(pid_t id);

int scheduler_start(pthread_t *handle, const pthread_attr_t *attributes, void *(*body)(void *),
                    void *argument, bool of_driver);
int scheduler_join(pthread_t handle, void **result);

/* The stack of such a thread stays for ever. */
bool scheduler_has_unjoined_threads(void);

/* A store, atomic, lock, flush or fence is about to run; or a load. */
void scheduler_point(void);
void scheduler_load(const void *address);

/* So is a fence, a clflush or a sync. A locked instruction is an implicit fence. */
void scheduler_barrier(bool is_implicit);

/* A thread whose load was to overtake its stores is preempted before whatever it does next. So call
 * this before each instruction while its store buffer is followed. */
void scheduler_stop_if_overtaken(void);

/* Some of the stores in that buffer are about to drain; or all must, and this drains them. */
void scheduler_before_drain(void);
void scheduler_drain_stores(void);

/* An atomic store is being made, which may release a lock of the target's own. */
void scheduler_release(void);

/* A lock has been released: wake those who wait for it. One that has missed it before is next. */
void scheduler_unlock(const void *lock);

void scheduler_yield(void);

/* Let the other threads run until all have ended or are blocked. One that polls or spins never is,
 * so it gets a bounded number of turns. A patient caller gives enough for one that sleeps
 * between the parts of its work. Returns whether any ran. */
bool scheduler_let_others_run(bool is_patient);

/* Wait until somebody wakes this key. Returns false if a timed wait expired. */
bool scheduler_block(const void *key, bool timed);
void scheduler_wake(const void *key);
void scheduler_wake_one(const void *key);

/* End a thread's wait, so that it sees that it was cancelled. If it is only about to wait, it
 * learns of this by asking, once. */
void scheduler_interrupt(pthread_t handle);
bool scheduler_take_interruption(void);

/* The running thread starts an op, with these fields of its step; or ends it. */
void scheduler_begin_op(uint32_t pause, uint32_t hold, uint32_t again);
void scheduler_end_op(void);

/* Part of resetting the process: number threads from 1 again. */
void scheduler_reset(void);

#endif
