#include "sandbox/threads.h"

#include <pthread.h>

static size_t live_count;
static size_t idle_count;
static __thread uint16_t own_number;
static __thread bool is_drivers;
static __thread uintptr_t stack_low;
static __thread size_t stack_size;

void threads_enter(uint16_t number, bool of_driver) {
    pthread_attr_t attributes;
    void *low;
    pthread_getattr_np(pthread_self(), &attributes);
    pthread_attr_getstack(&attributes, &low, &stack_size);
    pthread_attr_destroy(&attributes);
    own_number = number;
    is_drivers = of_driver;
    stack_low = (uintptr_t)low;
}

uint16_t threads_number(void) {
    return own_number;
}

bool threads_is_drivers(void) {
    return is_drivers;
}

bool threads_on_stack(const void *address, size_t size) {
    return (uintptr_t)address >= stack_low && (uintptr_t)address - stack_low <= stack_size - size;
}

uintptr_t threads_stack_low(void) {
    return stack_low;
}

void threads_set_count(size_t count) {
    live_count = count;
}

void threads_note_idle(bool is_idle) {
    idle_count += is_idle ? 1 : -1;
}

bool threads_may_overlap(void) {
    return live_count > idle_count + 1;
}

bool threads_are_several(void) {
    return live_count > 1;
}
