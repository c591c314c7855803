/* The threads that are traced: waits for their stops, lets them go on, and looks into them. */
#ifndef TRACER_THREADS_H
#define TRACER_THREADS_H

#include <limits.h>
#include <sys/types.h>
#include <sys/user.h>

#include "nodes.h"

struct space;

struct thread {
    pid_t id;
    struct space *space; /* NULL until its parent has reported it */
    bool has_started;
    bool has_ended;
    bool is_waiting;     /* it has stopped, and `status` is yet to be dealt with */
    bool holds_pages;    /* it is in a system call that may store to a mapped file */
    bool stops_at_calls; /* at all of them, and not only at those that the filter picks */
    bool is_in_kernel;   /* and will stop before it runs any code of its own again */
    int status;
    uint64_t turn; /* in which it stopped */
    struct thread *next;
};

/* A system call, at its start. */
struct call {
    struct thread *thread;
    const char *name;
    long number;
    uint64_t arguments[6];
};

struct descriptor {
    char path[48]; /* under /proc */
    struct look look;
};

void threads_begin(void);
struct thread *threads_first(void);

/* Adds it if it is new. */
struct thread *threads_find(pid_t id);

/* The next thread that has stopped, with its `status`, or that has ended. */
struct thread *threads_next(void);
/* Returns once no other thread of its space can run code of its own. */
void threads_stop_others(const struct thread *thread);
void threads_remove(struct thread *thread);

/* Lets it go on with a request of ptrace's, and waits until it stops. Any other thread that stops
 * meanwhile stays so. False if it ends instead, or if another thread's exec replaces it. */
bool thread_advance(struct thread *thread, int request);

/* Runs the call to its end, while no other call that matters can start. Its result, or -errno.
 * If it finds no room, the run ends. */
long thread_finish(const struct call *call);

/* Makes the call succeed without running, with these bytes stored at `address`. */
void thread_answer(const struct call *call, uint64_t address, const void *bytes, size_t size);

/* Makes the call fail with this error, and logs that. Returns false: it has not run to its end. */
bool thread_deny(const struct call *call, int error);

struct call thread_call(struct thread *thread, struct user_regs_struct *registers);
size_t thread_read(const struct thread *thread, uint64_t address, void *to, size_t size);

/* A path by which the tracer reaches what the thread means by the one at `address`. */
enum {
    FULL_PATH_BYTES = PATH_MAX + 64
};
void thread_path(const struct thread *thread, int directory, uint64_t address,
                 char path[FULL_PATH_BYTES]);

struct descriptor thread_descriptor(const struct thread *thread, int number);

/* The offset of a descriptor, and its flags. */
uint64_t thread_position(const struct thread *thread, int number, unsigned *flags);

#endif
