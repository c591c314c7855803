#include "intercept/instructions.h"

#if defined(__x86_64__)

#include "emulate/access.h"
#include "emulate/scheduler.h"
#include "emulate/store_buffer.h"
#include "emulate/unguarded_accesses.h"
#include "intercept/buffering.h"
#include "intercept/hooked.h"
#include "intercept/system_calls.h"
#include "intercept/unfollowed.h"
#include "sandbox/mapping_table.h"
#include "sandbox/tail_calls.h"
#include "sandbox/threads.h"
#include <errno.h>
#include <string.h>

enum {
    DIRECTION_FLAG = 0x400,
    ATOMIC_SLOTS = 512
};

/* An atomic load or store is an ordinary instruction. So a variable counts as atomic once a locked
 * instruction has used it, while several threads ran. */
static const void *atomics[ATOMIC_SLOTS];
static size_t atomic_count;

static const void **slot_of_atomic(const void *address) {
    size_t slot = mix(0, (uintptr_t)address) % ATOMIC_SLOTS;
    while (atomics[slot] && atomics[slot] != address) {
        slot = (slot + 1) % ATOMIC_SLOTS;
    }
    return &atomics[slot];
}

static bool is_atomic(const void *address) {
    return atomic_count && *slot_of_atomic(address);
}

void instructions_forget(void) {
    tail_calls_forget();
    if (atomic_count) {
        memset(atomics, 0, sizeof atomics);
        atomic_count = 0;
    }
}

static void before_load(const struct hooked *hooked) {
    if (!threads_are_several()) {
        return;
    }
    if (is_atomic(hooked->address)) {
        scheduler_point();
    }
    unguarded_note_load(hooked->instruction, hooked->address);
    scheduler_load(hooked->address);
}

static void before_store(const void *address) {
    if (threads_are_several() && !threads_on_stack(address, 1)) {
        scheduler_point();
        if (is_atomic(address)) {
            scheduler_release();
        }
    }
}

/* An exchange is also how a lock is released by a sequentially consistent store. */
static void on_locked(const struct hooked *hooked) {
    before_store(hooked->address);
    unguarded_note_locked(hooked->instruction);
    if (threads_are_several() && atomic_count < ATOMIC_SLOTS / 2 && !is_atomic(hooked->address)) {
        *slot_of_atomic(hooked->address) = hooked->address;
        atomic_count++;
    }
    scheduler_barrier(true);
    access_fence(true);
    access_update(hooked->address, hooked->hook.size, STORE_ATOMIC);
}

/* The copy leaves the flush itself out, but that faults wherever a load of its byte would. */
static void on_flush(const struct hooked *hooked) {
    if (!mapping_at(hooked->address)) {
        (void)*(const volatile char *)hooked->address;
    }
    if (mode == MODE_RECORD) {
        scheduler_point();
        if (hooked->hook.kind == HOOK_CLFLUSH) {
            scheduler_barrier(false);
        }
        access_flush(hooked->hook.kind == HOOK_CLWB ? EVENT_CLWB : EVENT_CLFLUSH, hooked->address,
                     1);
    }
}

static ptrdiff_t stride_of(const struct hooked *hooked) {
    return hooked->flags & DIRECTION_FLAG ? -(ptrdiff_t)hooked->hook.size : hooked->hook.size;
}

/* How many elements a string instruction will take. One that compares stops when it has an answer.
 */
static size_t element_count(const struct hooked *hooked) {
    struct hook hook = hooked->hook;
    bool compares = hook.kind == HOOK_STRING_COMPARE || hook.kind == HOOK_STRING_SCAN;
    if (!hook.repeats || !compares) {
        return hook.repeats ? hooked->rcx : 1;
    }
    size_t count = 0;
    for (bool goes_on = true; goes_on && count < hooked->rcx; count++) {
        ptrdiff_t offset = (ptrdiff_t)count * stride_of(hooked);
        const void *other =
            hook.kind == HOOK_STRING_SCAN ? (void *)&hooked->rax : (char *)hooked->rsi + offset;
        bool is_equal = memcmp((char *)hooked->rdi + offset, other, hook.size) == 0;
        goes_on = is_equal != hook.until_equal;
    }
    return count;
}

static void on_string(const struct hooked *hooked) {
    enum hook_kind kind = hooked->hook.kind;
    bool stores = kind == HOOK_STRING_MOVE || kind == HOOK_STRING_STORE;
    if (stores) {
        before_store((void *)hooked->rdi);
    }
    size_t size = element_count(hooked) * hooked->hook.size;
    size_t below = size && stride_of(hooked) < 0 ? size - hooked->hook.size : 0;
    char *destination = (char *)hooked->rdi - below;
    if (kind != HOOK_STRING_STORE && kind != HOOK_STRING_SCAN) {
        access_read((char *)hooked->rsi - below, size);
    }
    if (kind == HOOK_STRING_COMPARE || kind == HOOK_STRING_SCAN) {
        access_read(destination, size);
    } else if (stores && size && (below || size == hooked->hook.size)) {
        access_write(destination, size, below ? STORE_COPY : STORE_INSTRUCTION);
    } else if (stores && size) {
        access_write_string(destination, size, hooked->hook.size);
    }
}

static char *address_of_lane(const struct hooked *hooked, const struct vectors *vectors, int lane) {
    const char *indices = vectors->registers[hooked->hook.index_register];
    int64_t index = hooked->hook.has_wide_indices ? ((const int64_t *)indices)[lane]
                                                  : ((const int32_t *)indices)[lane];
    return (char *)((uintptr_t)hooked->address + ((uint64_t)index << hooked->hook.scale_shift));
}

/* The recorder takes one store at a time, so a scatter's are made here, and then again for real. */
static void on_lanes(const struct hooked *hooked, const struct vectors *vectors) {
    struct hook hook = hooked->hook;
    if (hook.kind == HOOK_SCATTER) {
        scheduler_point();
    }
    for (int lane = 0; lane < 2 << hook.lane_shift; lane++) {
        char *address = address_of_lane(hooked, vectors, lane);
        if ((hook.mask_register && !(vectors->masks[hook.mask_register] >> lane & 1)) ||
            !mapping_at(address)) {
            continue;
        }
        if (hook.kind == HOOK_GATHER) {
            access_read(address, hook.size);
        } else {
            access_write(address, hook.size, STORE_INSTRUCTION);
            memcpy(address, vectors->registers[hook.data_register] + lane * hook.size, hook.size);
        }
    }
}

/* The instruction changes rcx in any case. If it is 0, the copy skips the instruction. */
static void on_system_call(struct hooked *hooked) {
    const long arguments[] = {hooked->rdi, hooked->rsi, hooked->rdx,
                              hooked->r10, hooked->r8,  hooked->r9};
    hooked->rcx = on_syscall_instruction(arguments, (long *)&hooked->rax);
}

static __attribute__((noinline)) void on_rare_instruction(struct hooked *hooked,
                                                          const struct vectors *vectors) {
    switch ((enum hook_kind)hooked->hook.kind) {
    case HOOK_LOCKED:
        on_locked(hooked);
        break;
    case HOOK_LOCKED_PRIVATELY:
    case HOOK_FENCE:
        scheduler_point();
        scheduler_barrier(hooked->hook.kind != HOOK_FENCE);
        access_fence(hooked->hook.kind != HOOK_FENCE);
        break;
    case HOOK_CLWB:
    case HOOK_CLFLUSH:
        on_flush(hooked);
        break;
    case HOOK_PAUSE:
        scheduler_yield();
        break;
    case HOOK_GATHER:
    case HOOK_SCATTER:
        on_lanes(hooked, vectors);
        break;
    case HOOK_SYSCALL:
        on_system_call(hooked);
        break;
    case HOOK_TAIL_CALL:
        tail_calls_note((uintptr_t)hooked->instruction, (uintptr_t)hooked->address, hooked->stack);
        break;
    case HOOK_COLD_PART:
        tail_calls_note_part((uintptr_t)hooked->instruction, (uintptr_t)hooked->address,
                             hooked->stack);
        break;
    case HOOK_UNKNOWN:
        unfollowed_access(hooked->address, "an instruction that saves or loads many registers");
        break;
    case HOOK_DRAIN:
    case HOOK_LOCAL_STORE:
    case HOOK_CALL:
        break;
    default:
        on_string(hooked);
        break;
    }
}

/* Called by arch.S. */
__attribute__((used)) void on_instruction(struct hooked *hooked, const struct vectors *vectors) {
    struct hook hook = hooked->hook;
    int error = errno;
    if (store_buffer_is_followed()) {
        buffering_follow(hooked);
    }
    if (hook.kind == HOOK_LOAD) {
        before_load(hooked);
        access_read(hooked->address, hook.size);
    } else if (hook.kind <= HOOK_MASKED_STREAM) {
        before_store(hooked->address);
        if (hook.kind == HOOK_UPDATE || hook.kind == HOOK_MASKED_STREAM) {
            access_read(hooked->address, hook.size);
        }
        access_write(hooked->address, hook.size,
                     hook.kind >= HOOK_STREAM ? STORE_STREAM : STORE_INSTRUCTION);
    } else {
        on_rare_instruction(hooked, vectors);
    }
    if (store_buffers_hide_any() && hook.kind <= HOOK_LOCKED) {
        store_buffers_note_access(hooked->address);
    }
    errno = error;
}

#endif
