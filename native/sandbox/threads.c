#include "sandbox/threads.h"

#include <pthread.h>

static bool are_several;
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

void threads_set_several(bool several) {
    are_several = several;
}

bool threads_are_several(void) {
    return are_several;
}
