#include "background.h"

#include <sched.h>
#include <signal.h>

#include "capacity.h"
#include "cleaner.h"

static bool is_short(const struct ls_heap *heap) {
    return ls_free_chunks(heap) <= ls_cleaner_chunks(heap) + ls_cushion_chunks(heap);
}

static bool is_very_short(const struct ls_heap *heap) {
    return ls_free_chunks(heap) < ls_cleaner_chunks(heap) + ls_cushion_chunks(heap) / 2;
}

/* Returns false when the heap is being closed. */
static bool await_work(struct ls_heap *heap, struct ls_sweep *sweep) {
    struct ls_background *background = &heap->background;
    pthread_mutex_lock(&background->lock);
    while (!background->is_wanted && !background->must_stop) {
        pthread_cond_wait(&background->changed, &background->lock);
    }
    if (background->is_sweep_due && sweep->kind == LS_KINDS) {
        *sweep = ls_cleaner_start_sweep(heap, heap->options.clean_percent);
    }
    background->is_wanted = false;
    background->is_sweep_due = false;
    pthread_mutex_unlock(&background->lock);
    return !background->must_stop;
}

/* A mutex is not fair, so this thread could keep a commit from the turn for many chunks. */
static void take_turn_last(struct ls_heap *heap) {
    while (heap->cleaner.waiting != 0) {
        sched_yield();
    }
    pthread_mutex_lock(&heap->cleaner.turn);
}

static void work(struct ls_heap *heap, struct ls_sweep *sweep) {
    for (uint64_t idle = 0; !heap->background.must_stop;) {
        bool wants_room = idle < ls_cleaner_patience(heap) && is_short(heap);
        if (!wants_room && sweep->kind == LS_KINDS) {
            return;
        }
        take_turn_last(heap);
        if (wants_room) {
            idle = ls_cleaner_gain_step(heap) ? 0 : idle + 1;
        }
        if (sweep->kind < LS_KINDS) {
            ls_cleaner_sweep_step(heap, sweep);
        }
        ls_cleaner_end_turn(heap);
    }
}

static void *run(void *heap) {
    struct ls_sweep sweep = {.kind = LS_KINDS};
    while (await_work(heap, &sweep)) {
        work(heap, &sweep);
    }
    return NULL;
}

/* The application's signals are not for this thread. */
static bool start(struct ls_heap *heap) {
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&heap->background.thread, NULL, run, heap);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error == 0;
}

/* Returns false if there is no thread to do the work. */
static bool wake(struct ls_heap *heap, bool is_sweep_due) {
    struct ls_background *background = &heap->background;
    if (heap->options.no_cleaner_thread) {
        return false;
    }
    pthread_mutex_lock(&background->lock);
    bool is_started = background->is_started || start(heap);
    background->is_started = is_started;
    background->is_wanted = true;
    background->is_sweep_due |= is_sweep_due;
    pthread_mutex_unlock(&background->lock);
    pthread_cond_signal(&background->changed);
    return is_started;
}

/* When the cleaner falls behind, each commit cleans one chunk. Otherwise one of them would find no
 * room, and have to clean many. */
static void help(struct ls_heap *heap) {
    ls_cleaner_take_turn(heap);
    if (is_very_short(heap)) {
        ls_cleaner_gain_step(heap);
    }
    ls_cleaner_end_turn(heap);
}

void ls_background_after_commit(struct ls_heap *heap, bool is_sweep_due, bool took_chunks) {
    bool has_work = is_sweep_due || (took_chunks && is_short(heap));
    if (has_work && !wake(heap, is_sweep_due) && is_sweep_due) {
        ls_clean(heap, heap->options.clean_percent);
    }
    if (is_very_short(heap)) {
        help(heap);
    }
}

void ls_clean(struct ls_heap *heap, unsigned percent) {
    ls_cleaner_take_turn(heap);
    ls_cleaner_run(heap, percent);
    ls_cleaner_end_turn(heap);
}

void ls_background_init(struct ls_heap *heap) {
    pthread_mutex_init(&heap->background.lock, NULL);
    pthread_cond_init(&heap->background.changed, NULL);
}

void ls_background_stop(struct ls_heap *heap) {
    struct ls_background *background = &heap->background;
    if (background->is_started) {
        pthread_mutex_lock(&background->lock);
        background->must_stop = true;
        pthread_mutex_unlock(&background->lock);
        pthread_cond_signal(&background->changed);
        pthread_join(background->thread, NULL);
    }
    pthread_cond_destroy(&background->changed);
    pthread_mutex_destroy(&background->lock);
}
