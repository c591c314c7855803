/* Creation stores an address of the process's own memory in the heap, and later sessions use it.
 * With RENEW set, each opening stores it anew first, which is sound. */
#include "slots.h"

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <pthread.h>
#include <sys/mman.h>

struct Shape {
    virtual uint64_t sides() {
        return 4;
    }
};

namespace {

const uint64_t MASK = 0x5a5a5a5a5a5a5a5a;
uint64_t global;
thread_local uint64_t of_thread;
void *const mapped_early = mmap(nullptr, PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

uint64_t function() {
    return 0;
}

uint64_t own_address(void *on_stack) {
    void *address = way_is("global") || way_is("masked") ? &global
                    : way_is("function")                 ? (void *)function
                    : way_is("malloc")                   ? calloc(1, 8)
                    : way_is("stack")                    ? on_stack
                    : way_is("thread-local")             ? &of_thread
                    : way_is("libc")                     ? (void *)stdin
                    : way_is("constructor")              ? mapped_early
                                                         : (void *)pthread_self();
    return (uintptr_t)address ^ (way_is("masked") ? MASK : 0);
}

int use(uint64_t *word) {
    if (way_is("thread")) {
        return *word == pthread_self() ? 0 : -1;
    }
    if (way_is("vtable")) {
        return ((Shape *)word)->sides() == 4 ? 0 : -1;
    }
    if (way_is("function")) {
        return ((uint64_t (*)())*word)();
    }
    (void)*(volatile char *)(*word ^ (way_is("masked") ? MASK : 0));
    return 0;
}

} // namespace

int after_open() {
    uint64_t *word = (uint64_t *)spare;
    if (getenv("RENEW") || !*word) {
        if (way_is("vtable")) {
            new (word) Shape;
        } else {
            *word = own_address(&word); /* stored */
        }
        make_durable(word, sizeof *word);
    }
    return use(word);
}
