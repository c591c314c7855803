/* A thread of the target's own makes every write durable, while the writer waits. Closing cancels
 * it, and another that only sleeps. With WRONG_THREAD it fences what the writer wrote back. */
#include "toy.h"

#include <semaphore.h>
#include <unistd.h>

static pthread_mutex_t writing = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t asked = PTHREAD_COND_INITIALIZER;
static sem_t done;
static pthread_t threads[2];
static void *start;
static size_t length;

static void *serve(void *unused) {
    pthread_mutex_lock(&mutex);
    for (;;) {
        while (!start) {
            pthread_cond_wait(&asked, &mutex);
        }
#ifdef WRONG_THREAD
        persist_fence();
#else
        persist(start, length);
#endif
        start = NULL;
        sem_post(&done);
    }
    return unused;
}

static void *doze(void *unused) {
    for (;;) {
        sleep(1);
    }
    return unused;
}

void toy_write(void *to, const void *from, size_t size) {
    memcpy(to, from, size);
    pthread_mutex_lock(&writing);
#ifdef WRONG_THREAD
    persist_flush(to, size);
#endif
    pthread_mutex_lock(&mutex);
    start = to;
    length = size;
    pthread_cond_signal(&asked);
    pthread_mutex_unlock(&mutex);
    sem_wait(&done);
    pthread_mutex_unlock(&writing);
}

int toy_recover(void) {
    sem_init(&done, 0, 0);
    return pthread_create(&threads[0], NULL, serve, NULL) ||
           pthread_create(&threads[1], NULL, doze, NULL);
}

void toy_close(void) {
    for (size_t index = 0; index < 2; index++) {
        pthread_cancel(threads[index]);
        pthread_join(threads[index], NULL);
    }
}
