#include "sandbox/stuck_place.h"

#include "base/memory.h"
#include "sandbox/call_paths.h"
#include "sandbox/libraries.h"
#include "sandbox/threads.h"
#include <sched.h>
#include <string.h>
#include <unistd.h>

enum {
    MOST_THREADS = 64,
    STEPS_IN_A_FUNCTION = 1000,
    LONGEST_INSTRUCTION = 15,
    TRAP_FLAG = 0x100
};

struct place {
    struct site site;
    uint32_t callers;
    bool is_drivers;
    bool runs;
};

static struct {
    bool is_sought;
    bool is_locked; /* one thread at a time may add sites to the trace */
    uint32_t count;
    uint64_t returns;
    struct place places[MOST_THREADS];
} *search;

static __thread struct place *own;
static __thread struct place first_place;

void stuck_place_init(void) {
    search = share(sizeof *search);
}

void stuck_place_begin(void) {
    memset(search, 0, sizeof *search);
    search->is_sought = true;
}

bool stuck_place_is_sought(void) {
    return search->is_sought;
}

uint64_t stuck_place_progress(void) {
    return search->returns + search->count;
}

static bool comes_before(const struct place *one, const struct place *other) {
    if (one->is_drivers != other->is_drivers) {
        return one->is_drivers;
    }
    if (one->runs != other->runs) {
        return one->runs;
    }
    int depth = 0;
    while (depth + 1 < SITE_DEPTH && one->site.frames[depth] == other->site.frames[depth]) {
        depth++;
    }
    return one->site.frames[depth] > other->site.frames[depth];
}

void stuck_place_end(struct finding *death) {
    const struct place *best = NULL;
    for (uint32_t index = 0; index < least(search->count, MOST_THREADS); index++) {
        const struct place *place = &search->places[index];
        if (place->site.frames[0] && (!best || comes_before(place, best))) {
            best = place;
        }
    }
    death->site = best ? best->site : (struct site){0};
    death->callers = best ? best->callers : 0;
    search->is_sought = false;
}

/* Returns false, and notes nothing, if the thread is not inside a call of the target. */
static bool note_place(ucontext_t *context, bool runs) {
    struct stack stack;
    struct place place = {.is_drivers = threads_is_drivers(), .runs = runs};
    while (__atomic_test_and_set(&search->is_locked, __ATOMIC_ACQUIRE)) {
        sched_yield();
    }
    call_paths_unwind(&stack, context);
    place.callers = call_path_from(&stack, &place.site);
    __atomic_clear(&search->is_locked, __ATOMIC_RELEASE);
    if (place.site.frames[0]) {
        *own = place;
    }
    return place.site.frames[0];
}

static void note_first_place(ucontext_t *context) {
    uint32_t number = __atomic_fetch_add(&search->count, 1, __ATOMIC_RELAXED);
    own = number < MOST_THREADS ? &search->places[number] : &first_place;
    note_place(context, false);
    first_place = *own;
}

#if defined(__x86_64__)

/* A call that is let run returns to this trap, in place of its caller. */
extern const char stuck_place_trap[];
__asm__(".pushsection .text\n"
        ".hidden stuck_place_trap\n"
        "stuck_place_trap: int3\n"
        ".popsection");

static __thread struct {
    uintptr_t instruction; /* these three are as they were before the last step */
    uintptr_t *top;
    uintptr_t on_top;
    uintptr_t true_return;
    bool awaits_own_return; /* and not that of a call which the function has made */
    uint32_t steps;
    uintptr_t lowest;
} followed;

static void run_until_return(greg_t *registers, uintptr_t *return_address, bool is_own) {
    followed.true_return = *return_address;
    followed.awaits_own_return = is_own;
    *return_address = (uintptr_t)stuck_place_trap;
    registers[REG_EFL] &= ~TRAP_FLAG;
}

static void run_to_end_of_function(ucontext_t *context) {
    struct stack stack;
    call_paths_unwind(&stack, context);
    context->uc_mcontext.gregs[REG_EFL] &= ~TRAP_FLAG;
    if (stack.count > 1) {
        uintptr_t *slot = (uintptr_t *)stack.frames[1].top - 1;
        if (*slot == stack.frames[1].address) {
            run_until_return(context->uc_mcontext.gregs, slot, true);
        } else { /* a hook, which soon ends */
            context->uc_mcontext.gregs[REG_EFL] |= TRAP_FLAG;
        }
    }
}

static bool has_called(const uintptr_t *top, uintptr_t instruction) {
    return top == followed.top - 1 && *top != instruction &&
           *top - followed.instruction <= LONGEST_INSTRUCTION;
}

static bool has_returned(const uintptr_t *top, uintptr_t instruction) {
    bool leaves_hook = followed.top && libraries_is_engine((void *)followed.instruction) &&
                       !libraries_is_engine((void *)instruction) && top > followed.top;
    return leaves_hook ||
           (followed.top && top == followed.top + 1 && followed.on_top == instruction);
}

/* A thread that leaves the target was only slow, or the signal has ended its wait. */
static void enter_caller(ucontext_t *context) {
    if (followed.lowest && !note_place(context, true) && threads_is_drivers()) {
        *own = first_place;
        _exit(0);
    }
    __atomic_fetch_add(&search->returns, 1, __ATOMIC_RELAXED);
    followed.steps = 0;
    followed.lowest = 0;
}

static void step(ucontext_t *context, uintptr_t instruction) {
    if (libraries_of_target_at((void *)instruction) &&
        (!followed.lowest || instruction < followed.lowest)) {
        followed.lowest = instruction;
        note_place(context, true);
    }
    followed.instruction = instruction;
    followed.top = (uintptr_t *)context->uc_mcontext.gregs[REG_RSP];
    followed.on_top = *followed.top;
    if (++followed.steps > STEPS_IN_A_FUNCTION) {
        run_to_end_of_function(context);
    }
}

/* The library's own instruction that comes next. It is 0 within what the translator has added,
 * where the stack may not be as the library left it. */
static uintptr_t own_instruction_at(uintptr_t address) {
    if (libraries_is_in_copy(address)) {
        uintptr_t original = libraries_original_of(address);
        return original != address && libraries_copy_of(original) == address ? original : 0;
    }
    const struct library *library = libraries_of_target_at((void *)address);
    uint8_t first = *(const uint8_t *)address;
    bool leads_to_copy = first == JUMP_BYTE || first == HOP_BYTE || first == TRAP_BYTE;
    return library && library->translation && leads_to_copy ? 0 : address;
}

static bool is_in_hook(const uintptr_t *top, uintptr_t instruction) {
    return libraries_is_engine((void *)instruction) && libraries_is_in_copy(*top);
}

void stuck_place_follow(ucontext_t *context) {
    greg_t *registers = context->uc_mcontext.gregs;
    uintptr_t *top = (uintptr_t *)registers[REG_RSP];
    bool has_come_back = (uintptr_t)registers[REG_RIP] == (uintptr_t)stuck_place_trap + 1;
    registers[REG_RIP] = has_come_back ? (greg_t)followed.true_return : registers[REG_RIP];
    registers[REG_EFL] |= TRAP_FLAG;
    if (has_come_back && followed.awaits_own_return) {
        followed.top = NULL;
        enter_caller(context);
    }
    uintptr_t instruction = own_instruction_at(registers[REG_RIP]);
    if (!instruction) {
        return;
    }
    if (!own) {
        note_first_place(context);
    } else if (is_in_hook(top, instruction) || has_called(top, instruction)) {
        run_until_return(registers, top, false);
        return;
    } else if (has_returned(top, instruction)) {
        enter_caller(context);
    }
    step(context, instruction);
}

#else

void stuck_place_follow(ucontext_t *context) {
    note_first_place(context);
}

#endif
