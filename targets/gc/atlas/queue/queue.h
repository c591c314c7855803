/* Persistent queues of strings, after figure 2 of "Makalu: Fast Recoverable Allocation of
 * Non-volatile Memory". Each change is one section, and may be made from any thread. It survives a
 * crash once atlas_wait_stable has returned.
 */
#ifndef QUEUE_H
#define QUEUE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    QUEUE_COUNT = 3
};

struct queue_node {
    struct queue_node *next;
    uint64_t size;
    char text[];
};

struct queue {
    struct queue_node *head; /* both are NULL when it is empty */
    struct queue_node *tail;
};

/* The root object. */
struct queues {
    struct queue each[QUEUE_COUNT];
    uint64_t total_bytes; /* of all the texts */
};

/* Find or make the queues of the open heap. This, push and replace fail when the heap is full. */
bool queue_attach(void);

bool queue_push(unsigned queue, const char *text, size_t size);

/* Is shown a text that is about to be dropped, while its queue is locked. It may be NULL. */
typedef void queue_reader(const void *text, size_t size);

/* Drop the oldest text, if there is one. */
void queue_pop(unsigned queue, queue_reader *reader);

/* Pop and push in one section. The pop stands even if the push fails. */
bool queue_replace(unsigned queue, const char *text, size_t size, queue_reader *reader);

/* Move the oldest text of one queue, if there is one, to the end of another or the same. */
void queue_move(unsigned from, unsigned to);

/* NULL, or the invariant that is broken. Counts the objects that the root reaches. */
const char *queue_check(size_t *objects);

#ifdef __cplusplus
}
#endif

#endif
