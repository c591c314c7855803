#include "queue.h"

#include <string.h>

#include "atlas.h"

/* Queues are locked in rising order, and the total last. */
static struct atlas_mutex queue_locks[QUEUE_COUNT] = {
    ATLAS_MUTEX_INITIALIZER, ATLAS_MUTEX_INITIALIZER, ATLAS_MUTEX_INITIALIZER};
static struct atlas_mutex total_lock = ATLAS_MUTEX_INITIALIZER;
static struct queues *queues;

bool queue_attach(void) {
    queues = atlas_get_root();
    if (queues != NULL) {
        return true;
    }
    queues = atlas_alloc(sizeof *queues);
    if (queues == NULL) {
        return false;
    }
    memset(queues, 0, sizeof *queues);
    /* A new file holds zeros already, but atlas_alloc does not promise them. */
    atlas_flush_fresh(queues, sizeof *queues);
    atlas_set_root(queues);
    return true;
}

/* This needs no section: after a crash, the collector takes a node that was never published. */
static struct queue_node *make_node(const char *text, size_t size) {
    struct queue_node *node = atlas_alloc(sizeof *node + size);
    if (node != NULL) {
        node->next = NULL;
        node->size = size;
        memcpy(node->text, text, size);
        atlas_flush_fresh(node, sizeof *node + size);
    }
    return node;
}

/* The lock is nested, so its next holder depends on a section that may still be open. */
static void add_to_total(int64_t bytes) {
    atlas_lock(&total_lock);
    atlas_store(&queues->total_bytes, queues->total_bytes + (uint64_t)bytes);
    atlas_unlock(&total_lock);
}

static void link_last(struct queue *queue, struct queue_node *node) {
    add_to_total((int64_t)node->size);
    atlas_store_pointer(queue->tail != NULL ? &queue->tail->next : &queue->head, node);
    atlas_store_pointer(&queue->tail, node);
}

static struct queue_node *unlink_first(struct queue *queue, queue_reader *reader) {
    struct queue_node *node = queue->head;
    if (node == NULL) {
        return NULL;
    }
    if (reader != NULL) {
        reader(node->text, node->size);
    }
    add_to_total(-(int64_t)node->size);
    atlas_store_pointer(&queue->head, node->next);
    if (node->next == NULL) {
        atlas_store_pointer(&queue->tail, NULL);
    }
    return node;
}

bool queue_push(unsigned queue, const char *text, size_t size) {
    struct queue_node *node = make_node(text, size);
    if (node == NULL) {
        return false;
    }
    atlas_lock(&queue_locks[queue]);
    link_last(&queues->each[queue], node);
    atlas_unlock(&queue_locks[queue]);
    return true;
}

void queue_pop(unsigned queue, queue_reader *reader) {
    atlas_lock(&queue_locks[queue]);
    struct queue_node *node = unlink_first(&queues->each[queue], reader);
    atlas_unlock(&queue_locks[queue]);
    atlas_free(node);
}

bool queue_replace(unsigned queue, const char *text, size_t size, queue_reader *reader) {
    atlas_lock(&queue_locks[queue]);
    atlas_free(unlink_first(&queues->each[queue], reader));
    struct queue_node *node = make_node(text, size);
    if (node != NULL) {
        link_last(&queues->each[queue], node);
    }
    atlas_unlock(&queue_locks[queue]);
    return node != NULL;
}

/* The source is released as soon as the node is out of it, while the section goes on. */
void queue_move(unsigned from, unsigned to) {
    atlas_lock(&queue_locks[from < to ? from : to]);
    if (from != to) {
        atlas_lock(&queue_locks[from < to ? to : from]);
    }
    struct queue_node *node = unlink_first(&queues->each[from], NULL);
    if (from != to) {
        atlas_unlock(&queue_locks[from]);
    }
    if (node != NULL) {
        atlas_store_pointer(&node->next, NULL);
        link_last(&queues->each[to], node);
    }
    atlas_unlock(&queue_locks[to]);
}

/* A cycle is found by a marker that jumps forward each time the count of nodes doubles. */
static const char *check_one(const struct queue *queue, size_t *objects, uint64_t *bytes) {
    const struct queue_node *last = NULL;
    const struct queue_node *marker = NULL;
    size_t count = 0;
    for (const struct queue_node *node = queue->head; node != NULL; node = node->next) {
        if (node == marker) {
            return "a queue has a cycle";
        }
        count++;
        marker = (count & (count - 1)) == 0 ? node : marker;
        *bytes += node->size;
        last = node;
    }
    *objects += count;
    return last == queue->tail ? NULL : "a queue's tail is not its last node";
}

const char *queue_check(size_t *objects) {
    uint64_t bytes = 0;
    *objects = 1;
    for (unsigned queue = 0; queue < QUEUE_COUNT; queue++) {
        const char *problem = check_one(&queues->each[queue], objects, &bytes);
        if (problem != NULL) {
            return problem;
        }
    }
    return bytes == queues->total_bytes ? NULL : "the total is not the sum of the texts' sizes";
}
