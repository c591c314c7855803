#include "sandbox/stuck_place.h"

#include "base/memory.h"
#include "sandbox/call_paths.h"
#include "sandbox/libraries.h"
#include "sandbox/threads.h"
#include <execinfo.h>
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

/* The running thread's stack. Frame number `struck` is the instruction that it was stopped at. */
struct stack {
    void *frames[STACK_FRAMES];
    int count;
    int struck;
};

static void unwind(struct stack *stack, uintptr_t instruction) {
    stack->count = backtrace(stack->frames, COUNT(stack->frames));
    stack->struck = 0;
    while (stack->struck < stack->count && stack->frames[stack->struck] != (void *)instruction) {
        stack->struck++;
    }
}

/* Returns false, and notes nothing, if the thread is not inside a call of the target. */
static bool note_place(uintptr_t instruction, bool runs) {
    struct stack stack;
    struct place place = {.is_drivers = threads_is_drivers(), .runs = runs};
    while (__atomic_test_and_set(&search->is_locked, __ATOMIC_ACQUIRE)) {
        sched_yield();
    }
    unwind(&stack, instruction);
    place.callers = call_path_from(stack.frames, stack.count, stack.struck, &place.site);
    __atomic_clear(&search->is_locked, __ATOMIC_RELEASE);
    if (place.site.frames[0]) {
        *own = place;
    }
    return place.site.frames[0];
}

static void note_first_place(uintptr_t instruction) {
    uint32_t number = __atomic_fetch_add(&search->count, 1, __ATOMIC_RELAXED);
    own = number < MOST_THREADS ? &search->places[number] : &first_place;
    note_place(instruction, false);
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
    uintptr_t instruction; /* these two are as they were before the last step */
    uintptr_t *top;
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

static void run_to_end_of_function(greg_t *registers) {
    struct stack stack;
    uintptr_t *word = (uintptr_t *)registers[REG_RSP];
    unwind(&stack, registers[REG_RIP]);
    registers[REG_EFL] &= ~TRAP_FLAG;
    if (stack.struck + 1 < stack.count) {
        while (*word != (uintptr_t)stack.frames[stack.struck + 1]) {
            word++;
        }
        run_until_return(registers, word, true);
    }
}

static bool has_called(const uintptr_t *top, uintptr_t instruction) {
    return top == followed.top - 1 && *top != instruction &&
           *top - followed.instruction <= LONGEST_INSTRUCTION;
}

static bool has_returned(const uintptr_t *top, uintptr_t instruction) {
    return top == followed.top + 1 && *followed.top == instruction;
}

/* A thread that leaves the target was only slow, or the signal has ended its wait. */
static void enter_caller(uintptr_t instruction) {
    if (followed.lowest && !note_place(instruction, true) && threads_is_drivers()) {
        *own = first_place;
        _exit(0);
    }
    __atomic_fetch_add(&search->returns, 1, __ATOMIC_RELAXED);
    followed.steps = 0;
    followed.lowest = 0;
}

static void step(greg_t *registers) {
    uintptr_t instruction = registers[REG_RIP];
    if (libraries_of_target_at((void *)instruction) &&
        (!followed.lowest || instruction < followed.lowest)) {
        followed.lowest = instruction;
        note_place(instruction, true);
    }
    followed.instruction = instruction;
    followed.top = (uintptr_t *)registers[REG_RSP];
    registers[REG_EFL] |= TRAP_FLAG;
    if (++followed.steps > STEPS_IN_A_FUNCTION) {
        run_to_end_of_function(registers);
    }
}

void stuck_place_follow(ucontext_t *context) {
    greg_t *registers = context->uc_mcontext.gregs;
    uintptr_t instruction = registers[REG_RIP];
    uintptr_t *top = (uintptr_t *)registers[REG_RSP];
    if (!own) {
        note_first_place(instruction);
    } else if (instruction == (uintptr_t)stuck_place_trap + 1) {
        registers[REG_RIP] = followed.true_return;
        if (followed.awaits_own_return) {
            enter_caller(followed.true_return);
        }
    } else if (has_called(top, instruction)) {
        run_until_return(registers, top, false);
        return;
    } else if (has_returned(top, instruction)) {
        enter_caller(instruction);
    }
    step(registers);
}

#else

void stuck_place_follow(ucontext_t *context) {
    note_first_place(context->uc_mcontext.pc);
}

#endif
