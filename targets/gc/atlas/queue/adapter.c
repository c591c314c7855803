/* Connects the queues to crashtest. It runs the operations that operations.py generates, in which a
 * queue is named by one digit. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "atlas.h"
#include "crashtest_structure.h"
#include "makalu.h"
#include "queue.h"

enum {
    MARK_THREADS = 2,
    /* Low enough that the longest queues of a workload are marked in parallel. */
    MARK_THRESHOLD_OBJECTS = 12
};

int ct_open(const char *dir, size_t size) {
    MAK_set_parallel_mark(MARK_THREADS, MARK_THRESHOLD_OBJECTS);
    enum atlas_status status = atlas_open(dir, size);
    if (status != ATLAS_OK) {
        return (int)status;
    }
    return queue_attach() ? 0 : -1;
}

/* After a recovery the free lists and the idle lists are empty, so they are checked here. */
void ct_close(void) {
    const char *problem = atlas_check();
    if (problem != NULL) {
        fprintf(stderr, "%s\n", problem);
        abort();
    }
    atlas_close();
}

static bool starts_with(const char *operation, const char *verb) {
    return strncmp(operation, verb, strlen(verb)) == 0;
}

static unsigned queue_named(const char *digit) {
    return (unsigned)(*digit - '0');
}

static bool perform(const char *operation) {
    const char *first = strchr(operation, ' ') + 1;
    unsigned queue = queue_named(first);
    if (starts_with(operation, "pop")) {
        queue_pop(queue, crashtest_answer);
        return true;
    }
    const char *second = strchr(first, ' ') + 1;
    if (starts_with(operation, "move")) {
        queue_move(queue, queue_named(second));
        return true;
    }
    if (starts_with(operation, "push")) {
        return queue_push(queue, second, strlen(second));
    }
    return queue_replace(queue, second, strlen(second), crashtest_answer);
}

void ct_apply(const char *operation, size_t size) {
    (void)size;
    crashtest_answer("", 0); /* so that to find a queue empty is an answer too */
    if (!perform(operation)) {
        abort(); /* no workload holds enough to fill the heap */
    }
    atlas_wait_stable();
}

void ct_dump(void (*write)(const void *bytes, size_t size)) {
    const struct queues *queues = atlas_get_root();
    for (unsigned queue = 0; queue < QUEUE_COUNT; queue++) {
        const char label[] = {(char)('0' + queue), ' '};
        for (const struct queue_node *node = queues->each[queue].head; node; node = node->next) {
            write(label, sizeof label);
            write(node->text, node->size);
            write("\n", 1);
        }
    }
}

const char *ct_check(void) {
    size_t reached;
    const char *problem = atlas_check();
    if (problem == NULL) {
        problem = queue_check(&reached);
    }
    if (problem == NULL && atlas_usage().objects < reached) {
        problem = "the queues hold more objects than are allocated";
    }
    return problem;
}

size_t ct_lost(void) {
    size_t reached;
    queue_check(&reached);
    return atlas_usage().objects - reached;
}
