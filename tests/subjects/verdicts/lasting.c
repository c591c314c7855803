/* Each opening does one thing that no reset can undo, or the nearest thing that a reset can. */
#include "diary.h"
#include "slots.h"

#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>

extern int __cxa_thread_atexit_impl(void (*function)(void *), void *argument, void *module);
extern void *__dso_handle;

static pthread_key_t constructors_key;
static _Alignas(PAGE_BYTES) char global_page[PAGE_BYTES];
static volatile pid_t id;

__attribute__((constructor)) static void start(void) {
    if (way_is("constructors-key")) {
        pthread_key_create(&constructors_key, NULL);
    }
}

static void ignore_signal(int number) {
    (void)number;
}

static void ignore_exit(void *unused) {
    (void)unused;
}

static void use_mutex(pthread_mutex_t *mutex, int type, int robustness) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, type);
    pthread_mutexattr_setrobust(&attributes, robustness);
    pthread_mutex_init(mutex, &attributes);
    pthread_mutex_lock(mutex);
    pthread_mutex_unlock(mutex);
}

int after_open(void) {
    static pthread_mutex_t global_mutex;
    pthread_key_t key;
    diary_note("open");
    if (way_is("signal")) {
        signal(SIGUSR1, ignore_signal);
    } else if (way_is("sigaction")) {
        sigaction(SIGUSR1, &(struct sigaction){.sa_handler = ignore_signal}, NULL);
    } else if (way_is("gettid")) {
        id = gettid();
    } else if (way_is("getpid")) {
        id = getpid();
    } else if (way_is("thread-exit")) {
        __cxa_thread_atexit_impl(ignore_exit, NULL, &__dso_handle);
    } else if (way_is("typed-mutex")) {
        use_mutex(spare, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_STALLED);
    } else if (way_is("plain-mutex")) {
        use_mutex(spare, PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_STALLED);
    } else if (way_is("typed-global-mutex")) {
        use_mutex(&global_mutex, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_STALLED);
    } else if (way_is("robust-mutex")) {
        use_mutex(&global_mutex, PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_ROBUST);
    } else if (way_is("constructors-key")) {
        pthread_key_delete(constructors_key);
    } else if (way_is("own-key")) {
        pthread_key_create(&key, NULL);
        pthread_key_delete(key);
    } else if (way_is("close-inherited")) {
        close(STDIN_FILENO);
    } else if (way_is("fdopen-inherited")) {
        fclose(fdopen(STDIN_FILENO, "r"));
    } else if (way_is("open-stream")) {
        return !fopen(getenv("DIARY"), "a");
    } else if (way_is("protect-global")) {
        return mprotect(global_page, PAGE_BYTES, PROT_READ | PROT_WRITE);
    } else if (way_is("chdir")) {
        return chdir(".");
    }
    return 0;
}
