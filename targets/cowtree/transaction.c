/* Begins, commits and aborts transactions, and lets in one writer at a time. */
#include <pthread.h>
#include <stdlib.h>

#include "atlas.h"
#include "pages.h"
#include "readers.h"
#include "store.h"
#include "transaction_state.h"

/* A flag, and not a lock held throughout, so that any thread may end the transaction. Atlas need
 * not see this lock: each writer's section is stable before the next writer starts. */
static pthread_mutex_t writer_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t writer_left = PTHREAD_COND_INITIALIZER;
static bool writing;

static void become_writer(void) {
    pthread_mutex_lock(&writer_lock);
    while (writing) {
        pthread_cond_wait(&writer_left, &writer_lock);
    }
    writing = true;
    pthread_mutex_unlock(&writer_lock);
}

static void admit_next_writer(void) {
    pthread_mutex_lock(&writer_lock);
    writing = false;
    pthread_cond_signal(&writer_left);
    pthread_mutex_unlock(&writer_lock);
}

static enum cow_status allocate(struct cow_transaction **transaction) {
    *transaction = NULL;
    if (cow_store.base == NULL) {
        return COW_NOT_OPEN;
    }
    *transaction = calloc(1, sizeof **transaction);
    return *transaction != NULL ? COW_OK : COW_NO_MEMORY;
}

enum cow_status cow_begin_read(struct cow_transaction **transaction) {
    enum cow_status status = allocate(transaction);
    struct cow_transaction *reader = *transaction;
    if (status == COW_OK && !cow_readers_enter(&reader->reader_slot, &reader->meta)) {
        free(reader);
        *transaction = NULL;
        return COW_TOO_MANY_READERS;
    }
    return status;
}

enum cow_status cow_begin_write(struct cow_transaction **transaction) {
    enum cow_status status = allocate(transaction);
    if (status != COW_OK) {
        return status;
    }
    become_writer();
    struct cow_transaction *writer = *transaction;
    writer->writes = true;
    writer->meta = *cow_active_meta();
    writer->meta.version++;
    writer->reusable_end = writer->meta.free_head;
    return COW_OK;
}

static void switch_meta(const struct cow_meta *meta) {
    atlas_begin();
    atlas_write(&cow_store.base->metas[meta->version % COW_META_PAGES], meta, sizeof *meta);
    atlas_end();
    atlas_wait_stable(); /* before anyone reads this version, or reuses the pages that it freed */
}

static void end(struct cow_transaction *transaction) {
    if (transaction->writes) {
        admit_next_writer();
    } else {
        cow_readers_leave(transaction->reader_slot);
    }
    free(transaction->dirty.numbers);
    free(transaction->loose.numbers);
    free(transaction->gathered);
    free(transaction);
}

void cow_commit(struct cow_transaction *transaction) {
    if (transaction->changes > 0) {
        cow_pages_free_loose(transaction);
        cow_pages_flush_free_list(transaction, cow_active_meta()->free_tail);
        cow_pages_flush_dirty(transaction);
        switch_meta(&transaction->meta);
        cow_readers_publish(&transaction->meta);
    }
    end(transaction);
}

void cow_abort(struct cow_transaction *transaction) {
    end(transaction);
}
