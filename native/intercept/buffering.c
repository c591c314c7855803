#include "intercept/buffering.h"

/* The call by which the thread last left the translated code. If that calls back, as pthread_once
 * does, it may go on to make stores that have no hook. */
static __thread struct {
    const uintptr_t *slot; /* of its return address; NULL once it is known to have returned */
    uintptr_t return_address;
} way_out;

/* An op that ends in a tail call leaves by the very return address that the next one has. */
void buffering_begin_op(void) {
    way_out.slot = NULL;
}

#if defined(__x86_64__)

#include "emulate/scheduler.h"
#include "emulate/store_buffer.h"
#include "sandbox/libraries.h"
#include <errno.h>
#include <pthread.h>

static bool is_in_callback(const struct hooked *hooked) {
    if (way_out.slot && (hooked->stack > way_out.slot || *way_out.slot != way_out.return_address)) {
        way_out.slot = NULL;
    }
    return way_out.slot;
}

/* These find a thread's own data, so they often stand between a store and a load. */
static bool only_looks_up(const void *function) {
    extern void *__tls_get_addr(void *);
    return function == __tls_get_addr || function == __errno_location || function == pthread_self ||
           function == pthread_getspecific;
}

static void follow_call(const struct hooked *hooked) {
    struct hook hook = hooked->hook;
    const void *function = hook.repeats ? *(void *const *)hooked->address : hooked->address;
    const struct library *library = libraries_of_target_at(function);
    if ((library && library->translation) || only_looks_up(function)) {
        return;
    }
    scheduler_drain_stores();
    way_out.slot = hook.size ? hooked->stack - 1 : hooked->stack;
    way_out.return_address =
        hook.size ? (uintptr_t)hooked->instruction - 1 + hook.size : hooked->stack[0];
}

static char *thread_pointer(void) {
    char *pointer;
    __asm__("mov %%fs:0, %0" : "=r"(pointer));
    return pointer;
}

static void follow_store(struct hook hook, char *address) {
    if (hook.mask_register) {
        scheduler_drain_stores();
        return;
    }
    if (store_buffer_is_on_stack(address)) {
        return;
    }
    if (store_buffer_is_full()) {
        scheduler_before_drain();
    }
    if (store_buffer_is_followed()) {
        store_buffer_add(address, hook.size);
    }
}

/* Stores to a stack have no hooks, so a thread that has switched to another gets no buffer. */
void buffering_follow(const struct hooked *hooked) {
    scheduler_stop_if_overtaken();
    if (!store_buffer_is_followed() || is_in_callback(hooked) ||
        !store_buffer_is_on_stack(hooked->stack)) {
        store_buffer_drain();
        return;
    }
    switch ((enum hook_kind)hooked->hook.kind) {
    case HOOK_LOAD:
    case HOOK_STRING_LOAD:
    case HOOK_STRING_COMPARE:
    case HOOK_STRING_SCAN:
    case HOOK_GATHER:
    case HOOK_COLD_PART:
        break;
    case HOOK_STORE:
    case HOOK_UPDATE:
        follow_store(hooked->hook, hooked->address);
        break;
    case HOOK_LOCAL_STORE:
        follow_store(hooked->hook, thread_pointer() + (intptr_t)hooked->address);
        break;
    case HOOK_CLWB:
    case HOOK_CLFLUSH:
    case HOOK_FENCE: /* an mfence has a HOOK_DRAIN too */
        if (store_buffer_has_heap_stores()) {
            scheduler_before_drain();
            store_buffer_drain_heap();
        }
        break;
    case HOOK_CALL:
    case HOOK_TAIL_CALL:
        follow_call(hooked);
        break;
    default:
        scheduler_drain_stores();
        break;
    }
}

#endif
