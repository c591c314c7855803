#include "emulate/scheduler.h"

#include "base/escape.h"
#include "emulate/stops.h"
#include "emulate/store_buffer.h"
#include "emulate/unguarded_accesses.h"
#include "emulate/virtual_processors.h"
#include "model/trace.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/process.h"
#include "sandbox/processors.h"
#include "sandbox/threads.h"
#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    MAX_LIVE_THREADS = 256,
    POINTS_PER_TURN = 400,
    LOADS_PER_TURN = 4000,
    YIELDS_BEFORE_TIMEOUT = 200,
    EVEN_TURNS = 8,
    MOST_BUSY_TURNS = 256, /* that the others get while a thread waits for them to rest */
    MOST_IDLE_TURNS = 32,
    PATIENT_BUSY_TURNS = 1024,
    PATIENT_IDLE_TURNS = 2048,
    WAITS_BEFORE_HAND_OVER = 2
};

enum state {
    STATE_FREE,
    STATE_READY,
    STATE_PREEMPTED,
    STATE_BLOCKED,
    STATE_BLOCKED_TIMED
};

struct thread {
    uint32_t may_run; /* a futex */
    enum state state;
    uint16_t number;
    bool of_driver;
    bool expired;
    bool interrupted;
    pid_t id;
    pthread_t handle;
    const void *key;
    uint64_t blocked_at;
    uint32_t waits; /* for that key, one after another, in this op */
    enum pause pause_kind;
    uint32_t countdown;  /* of what that kind counts, until it is preempted; 0 for never */
    uint32_t next_pause; /* after that */
    uint32_t counted_to; /* the event up to which its barriers have been counted */
    bool has_unfenced;   /* as of that event */
    bool has_overtaken;  /* a load has passed the stores that are now in its buffer */
    uint32_t load_site;
    uint32_t most_hidden; /* of its stores; 0 for all */
    uint32_t hold;
    int destructor_rounds;
    void *(*body)(void *);
    void *argument;
};

static bool is_off;
static struct thread threads[MAX_LIVE_THREADS];
static size_t thread_slots = 1;
static size_t live_count = 1;
static uint16_t next_number = 1;
static uint32_t points;
static uint32_t loads;
static uint32_t idle_yields;
static uint64_t block_count;
static uint64_t used_up_turns;
static size_t unjoined_count;
static pthread_key_t exit_key;
static pthread_t first_handle;
static __thread struct thread *self = threads;

void scheduler_set_off(bool off) {
    is_off = off;
}

bool scheduler_is_off(void) {
    return is_off;
}

bool scheduler_knows_thread(pid_t id) {
    for (size_t slot = 1; slot < thread_slots; slot++) {
        if (threads[slot].state != STATE_FREE && threads[slot].id == id) {
            return true;
        }
    }
    return id == getpid();
}

pthread_t scheduler_handle_of(pid_t id) {
    for (size_t slot = 1; id && slot < thread_slots; slot++) {
        if (threads[slot].state != STATE_FREE && threads[slot].id == id) {
            return threads[slot].handle;
        }
    }
    return id == getpid() ? first_handle : pthread_self();
}

static void set_live_count(size_t count) {
    live_count = count;
    threads_set_count(count);
    hooks_update();
}

static void await_turn(void) {
    while (!__atomic_exchange_n(&self->may_run, 0, __ATOMIC_ACQUIRE)) {
        syscall(SYS_futex, &self->may_run, FUTEX_WAIT_PRIVATE, 0, NULL);
    }
}

static void hand_over(struct thread *next) {
    next->expired = next->state == STATE_BLOCKED_TIMED;
    next->state = STATE_READY;
    points = 0;
    loads = 0;
    __atomic_store_n(&next->may_run, 1, __ATOMIC_RELEASE);
    syscall(SYS_futex, &next->may_run, FUTEX_WAKE_PRIVATE, 1);
}

static void follow_buffer_if_asked(void) {
    bool hides = self->pause_kind == PAUSE_BUFFERED || self->pause_kind == PAUSE_AT_DRAIN;
    self->has_overtaken = false;
    store_buffer_follow(hides && self->countdown && threads_are_several());
}

/* A thread that has gone on since its load is shown where it is, unless it has left the target. */
static void hide_stores(void) {
    uint32_t site = self->pause_kind == PAUSE_AT_DRAIN ? stops_site_here() : 0;
    store_buffer_hide(self->most_hidden, site ? STOP_PREEMPTED : STOP_AFTER_LOAD,
                      site ? site : self->load_site);
}

static void switch_to(struct thread *next, enum stop_kind why) {
    int error = errno;
    if (mode == MODE_RECORD) {
        record_settle();
    }
    if (next != self && why == STOP_AFTER_LOAD) {
        hide_stores();
    } else if (next != self) {
        stops_add(why, stops_site_here());
    }
    store_buffer_follow(false);
    hand_over(next);
    await_turn();
    store_buffer_resume();
    follow_buffer_if_asked();
    errno = error;
}

/* The next thread in one of a set of states, going round; the running one comes last. */
static struct thread *next_in(unsigned states) {
    for (size_t step = 1; step <= thread_slots; step++) {
        struct thread *thread = &threads[(self - threads + step) % thread_slots];
        if (states & BIT(thread->state)) {
            return thread;
        }
    }
    return NULL;
}

static struct thread *choose(void) {
    static const enum state order[] = {STATE_READY, STATE_PREEMPTED, STATE_BLOCKED_TIMED};
    for (size_t index = 0; index < COUNT(order); index++) {
        struct thread *thread = next_in(BIT(order[index]));
        if (thread) {
            return thread;
        }
    }
    child_deadlocked(!threads_are_several());
}

/* No store stays in a buffer for as long as another thread spins or sleeps. */
static void end_turn(enum stop_kind why) {
    store_buffers_drain_all();
    unsigned states = BIT(STATE_READY) | BIT(STATE_PREEMPTED);
    if (++idle_yields > YIELDS_BEFORE_TIMEOUT) {
        states |= BIT(STATE_BLOCKED_TIMED);
    }
    struct thread *next = next_in(states);
    points = 0;
    loads = 0;
    if (next != self) {
        switch_to(next, why);
    }
}

void scheduler_yield(void) {
    if (is_off) {
        sched_yield();
    } else {
        end_turn(STOP_WAIT);
    }
}

/* Turns of one length could always end at the same place in a loop, with a lock held. */
static uint32_t turn_length(void) {
    return idle_yields > EVEN_TURNS ? 1 + mix(idle_yields, 0) % POINTS_PER_TURN : POINTS_PER_TURN;
}

static void set_pause(uint32_t pause) {
    self->pause_kind = pause - pause % PAUSE_SPAN;
    self->countdown = pause % PAUSE_SPAN;
    self->counted_to = trace_length();
    self->most_hidden = 0;
    if (self->pause_kind == PAUSE_BUFFERED && self->countdown) {
        self->most_hidden = (self->countdown - 1) / PAUSE_BUFFERED_SPAN;
        self->countdown -= self->most_hidden * PAUSE_BUFFERED_SPAN;
    }
    follow_buffer_if_asked();
}

static bool counts_down_to_pause(enum pause kind) {
    return self->pause_kind == kind && self->countdown && --self->countdown == 0;
}

static void preempt(enum stop_kind why) {
    self->state = STATE_PREEMPTED;
    switch_to(choose(), why);
    set_pause(self->next_pause);
    self->next_pause = 0;
    self->hold = 0;
}

void scheduler_point(void) {
    if (!threads_are_several()) {
        return;
    }
    loads = 0;
    unguarded_count_point();
    if (counts_down_to_pause(PAUSE_AT_POINT)) {
        preempt(STOP_PREEMPTED);
    } else if (++points >= turn_length()) {
        used_up_turns++;
        end_turn(STOP_END_OF_TURN);
    }
}

void scheduler_release(void) {
    if (threads_are_several() && counts_down_to_pause(PAUSE_AFTER_RELEASE)) {
        set_pause(PAUSE_AT_POINT + 1);
    }
}

/* They are counted in the trace, which is where the search finds them. */
static void count_own_barriers(void) {
    record_settle();
    for (; self->counted_to < trace_length(); self->counted_to++) {
        const struct event *event = &events[self->counted_to];
        if (event->thread == self->number) {
            self->countdown -= is_barrier(event) && self->countdown > 1;
            self->has_unfenced |= event->kind == EVENT_CLWB || event->flags & FLAG_STREAM;
            self->has_unfenced &= event->kind != EVENT_FENCE;
        }
    }
}

void scheduler_barrier(bool is_implicit) {
    if (threads_are_several() && self->pause_kind == PAUSE_AT_BARRIER && self->countdown) {
        count_own_barriers();
        if (self->countdown == 1 && (self->has_unfenced || !is_implicit)) {
            preempt(STOP_PREEMPTED);
        }
    }
}

void scheduler_load(const void *address) {
    if (!threads_are_several()) {
        return;
    }
    bool counts = self->countdown && !threads_on_stack(address, 1);
    if (counts && store_buffer_has_stores()) {
        self->has_overtaken = true;
        self->load_site = stops_site_here();
        if (counts_down_to_pause(PAUSE_BUFFERED)) {
            return;
        }
    }
    if (counts && counts_down_to_pause(PAUSE_AT_LOAD)) {
        preempt(STOP_BEFORE_LOAD);
    } else if (++loads == LOADS_PER_TURN) {
        used_up_turns++;
        end_turn(STOP_END_OF_TURN);
    }
}

/* The load must have been made by the time that the others run, or it has overtaken nothing. */
void scheduler_stop_if_overtaken(void) {
    if (store_buffer_is_followed() && self->has_overtaken && !self->countdown) {
        preempt(STOP_AFTER_LOAD);
    }
}

void scheduler_before_drain(void) {
    if (self->has_overtaken && store_buffer_has_stores() && counts_down_to_pause(PAUSE_AT_DRAIN)) {
        preempt(STOP_AFTER_LOAD);
    }
    self->has_overtaken = false;
}

void scheduler_drain_stores(void) {
    if (store_buffer_is_followed()) {
        scheduler_stop_if_overtaken();
        scheduler_before_drain();
        store_buffer_drain();
    }
}

bool scheduler_let_others_run(bool is_patient) {
    uint32_t most_busy = is_patient ? PATIENT_BUSY_TURNS : MOST_BUSY_TURNS;
    uint32_t most_idle = is_patient ? PATIENT_IDLE_TURNS : MOST_IDLE_TURNS;
    uint32_t busy_turns = 0;
    uint32_t idle_turns = 0;
    while (threads_are_several() && busy_turns < most_busy && idle_turns < most_idle) {
        struct thread *next = next_in(BIT(STATE_READY) | BIT(STATE_PREEMPTED));
        next = next == self ? next_in(BIT(STATE_BLOCKED_TIMED)) : next;
        if (!next) {
            break;
        }
        uint64_t before = used_up_turns;
        switch_to(next, STOP_WAIT);
        child_note_progress();
        if (used_up_turns == before) {
            idle_turns++;
        } else {
            busy_turns++;
        }
    }
    return busy_turns || idle_turns;
}

bool scheduler_block(const void *key, bool timed) {
    self->state = timed ? STATE_BLOCKED_TIMED : STATE_BLOCKED;
    self->waits = self->key == key ? self->waits + 1 : 1;
    self->key = key;
    self->blocked_at = ++block_count;
    switch_to(choose(), STOP_WAIT);
    return !self->expired;
}

static bool waits_for(const struct thread *thread, const void *key) {
    return thread->state >= STATE_BLOCKED && thread->key == key;
}

void scheduler_wake(const void *key) {
    for (size_t slot = 0; slot < thread_slots; slot++) {
        if (waits_for(&threads[slot], key)) {
            threads[slot].state = STATE_READY;
        }
    }
}

void scheduler_unlock(const void *lock) {
    scheduler_release();
    for (size_t slot = 0; threads_are_several() && slot < thread_slots; slot++) {
        if (waits_for(&threads[slot], lock) && threads[slot].waits >= WAITS_BEFORE_HAND_OVER) {
            points = POINTS_PER_TURN; /* the turn ends before the lock can be taken again */
        }
    }
    scheduler_wake(lock);
}

void scheduler_wake_one(const void *key) {
    struct thread *first = NULL;
    for (struct thread *thread = threads; thread < threads + thread_slots; thread++) {
        if (waits_for(thread, key) && (!first || thread->blocked_at < first->blocked_at)) {
            first = thread;
        }
    }
    if (first) {
        first->state = STATE_READY;
    }
}

void scheduler_interrupt(pthread_t handle) {
    for (struct thread *thread = threads + 1; thread < threads + thread_slots; thread++) {
        if (thread->state != STATE_FREE && pthread_equal(thread->handle, handle)) {
            thread->interrupted = true;
            thread->state = STATE_READY;
        }
    }
}

bool scheduler_take_interruption(void) {
    bool interrupted = self->interrupted;
    self->interrupted = false;
    return interrupted;
}

static void set_background_pauses(uint32_t count, uint32_t hold) {
    for (struct thread *thread = threads; thread < threads + thread_slots; thread++) {
        if (!thread->of_driver && thread->state != STATE_PREEMPTED) {
            thread->pause_kind = PAUSE_AT_BARRIER;
            thread->countdown = count;
            thread->counted_to = trace_length();
            thread->hold = hold;
        }
    }
}

void scheduler_begin_op(uint32_t pause, uint32_t hold, uint32_t again) {
    if (!is_off) {
        store_buffer_begin_op(__builtin_frame_address(0));
        set_pause(pause);
        if (self->pause_kind == PAUSE_IN_BACKGROUND) {
            set_background_pauses(self->countdown, hold);
        }
        self->next_pause = again;
        self->has_unfenced = false;
        self->hold = hold;
        points = 0;
    }
}

void scheduler_end_op(void) {
    struct thread *next = NULL;
    if (!is_off) {
        set_pause(0);
    }
    if (!threads_are_several()) {
        return;
    }
    self->waits = 0;
    idle_yields = 0;
    for (struct thread *thread = threads; thread < threads + thread_slots; thread++) {
        if (thread->state == STATE_PREEMPTED && thread->hold-- == 0) {
            thread->state = STATE_READY;
            next = thread;
        } else if (thread->state == STATE_READY && !thread->of_driver && !next) {
            next = thread; /* the target's own threads get a turn between ops */
        }
    }
    if (next) {
        switch_to(next, STOP_WAIT);
    }
}

/* Asks to be called again until the last round, so that the target's destructors run in turn. */
static void on_thread_exit(void *thread) {
    if (++self->destructor_rounds < PTHREAD_DESTRUCTOR_ITERATIONS) {
        pthread_setspecific(exit_key, thread);
        return;
    }
    if (mode == MODE_RECORD) {
        record_settle();
    }
    self->state = STATE_FREE;
    scheduler_wake(self);
    set_live_count(live_count - 1);
    hand_over(choose());
}

static void *thread_main(void *thread) {
    self = thread;
    await_turn();
    self->id = gettid();
    threads_enter(self->number, self->of_driver);
    pthread_setspecific(exit_key, self);
    return self->body(self->argument);
}

void scheduler_init(void) {
    threads[0] = (struct thread){.state = STATE_READY, .of_driver = true};
    first_handle = pthread_self();
    pthread_key_create(&exit_key, on_thread_exit);
    threads_enter(0, true);
}

/* The processors that the attributes name are virtual, so the kernel must not hear of them. */
static int create(pthread_t *handle, const pthread_attr_t *attributes, void *(*body)(void *),
                  void *argument) {
    cpu_set_t named;
    bool pins = attributes && pthread_attr_getaffinity_np(attributes, sizeof named, &named) == 0 &&
                CPU_COUNT(&named) < CPU_SETSIZE;
    processor_set set =
        pins ? *(processor_set *)&named : virtual_processors_allowed(pthread_self());
    if (pins) {
        pthread_attr_setaffinity_np((pthread_attr_t *)attributes, 0, &named);
    }
    int error = set ? pthread_create(handle, attributes, body, argument) : EINVAL;
    if (pins) {
        pthread_attr_setaffinity_np((pthread_attr_t *)attributes, sizeof named, &named);
    }
    if (!error) {
        virtual_processors_allow(*handle, set);
    }
    return error;
}

int scheduler_start(pthread_t *handle, const pthread_attr_t *attributes, void *(*body)(void *),
                    void *argument, bool of_driver) {
    if (is_off) {
        return create(handle, attributes, body, argument);
    }
    struct thread *thread = threads;
    while (thread->state != STATE_FREE) {
        if (++thread == threads + MAX_LIVE_THREADS) {
            give_up(TROUBLE_LIMIT, "the target runs over %d threads", MAX_LIVE_THREADS);
        }
    }
    if (mode != MODE_CHECK && next_number == 1) {
        processors_stay();
    }
    *thread = (struct thread){
        .number = next_number++, .of_driver = of_driver, .body = body, .argument = argument};
    int error = create(handle, attributes, thread_main, thread);
    if (!error) {
        unjoined_count++;
        thread->handle = *handle;
        thread->state = STATE_READY;
        thread_slots = greatest(thread_slots, thread - threads + 1);
        set_live_count(live_count + 1);
    }
    return error;
}

int scheduler_join(pthread_t handle, void **result) {
    for (struct thread *thread = threads + 1; thread < threads + thread_slots; thread++) {
        while (thread->state != STATE_FREE && pthread_equal(thread->handle, handle)) {
            scheduler_block(thread, false);
        }
    }
    unjoined_count -= !is_off;
    return pthread_join(handle, result);
}

bool scheduler_has_unjoined_threads(void) {
    return unjoined_count;
}

void scheduler_reset(void) {
    processors_go_home();
    threads[0] = (struct thread){.state = STATE_READY, .of_driver = true};
    next_number = 1;
    points = 0;
    loads = 0;
    idle_yields = 0;
}
