/* Lets a thread that is stopped keep its latest stores to itself, as an x86 store buffer does.
 *
 * Threads run one at a time, so each store is made at once. But while a step asks for it, the
 * running thread's stores are listed too, with the bytes that they overwrote. When that thread is
 * stopped, the latest are undone, and before it goes on they are made again, in order. The loads
 * that it made in between have then overtaken them. A store to the heap leaves the trace meanwhile,
 * since what no other processor can see cannot reach the medium either.
 *
 * A real buffer may drain at any moment, so to drain is always right. Only hiding can be wrong, if
 * a later store stays visible. So whoever makes a store that is not listed must drain first. Stores
 * to the thread's own stack have no hooks, and so its hidden stores drain as soon as another thread
 * touches that stack.
 */
#ifndef STORE_BUFFER_H
#define STORE_BUFFER_H

#include "base/base.h"

/* The running thread starts an op, all of whose frames lie below this address. */
void store_buffer_begin_op(const void *top_of_stack);

/* Whether the running thread's stores are listed. To stop doing so drains them. */
void store_buffer_follow(bool follows);
bool store_buffer_is_followed(void);
bool store_buffer_has_stores(void);
bool store_buffer_has_heap_stores(void);
bool store_buffer_is_full(void); /* the next store then drains the oldest */

/* Whether an address is in the frames of the running thread's op. */
bool store_buffer_is_on_stack(const void *address);

/* The running thread is about to store these bytes, of which there may be up to a line's. */
void store_buffer_add(void *address, size_t size);

/* Its stores so far can no longer be hidden: all of them, or those up to the last to the heap. */
void store_buffer_drain(void);
void store_buffer_drain_heap(void);

/* Undo its latest stores, or all with 0, before it is stopped, and list that stop and those stores.
 */
void store_buffer_hide(uint32_t most, enum stop_kind why, uint32_t site);

/* The running thread goes on after a stop, so it must see its own stores again. */
void store_buffer_resume(void);

/* Whether any thread has hidden stores, and draining those: all of them, as a call does that
 * interrupts every processor, or those of the thread whose stack is about to be accessed. */
bool store_buffers_hide_any(void);
void store_buffers_drain_all(void);
void store_buffers_note_access(const void *address);

#endif
