/* Ways in which control reaches a store or a load, other than by a plain call. */
#define _GNU_SOURCE
#include "forms.h"
#include <dlfcn.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>

#define APART __attribute__((noinline))

static uint64_t *volatile given_cell;
static volatile uint64_t given_count;
static jmp_buf way_back;
static sigjmp_buf way_from_handler;

static APART void leave(void) {
    longjmp(way_back, 1);
}

static void write_longjmp(uint64_t *cell, uint64_t count) {
    if (!setjmp(way_back)) {
        leave();
    }
    *cell = count; /* longjmp */
    make_durable(cell);
}

static uint64_t read_longjmp(uint64_t *cell) {
    if (!setjmp(way_back)) {
        leave();
    }
    return *cell;
}

static void store_given(int number) {
    (void)number;
    *given_cell = given_count; /* signal */
}

static void load_given(int number) {
    (void)number;
    given_count = *given_cell;
}

/* Every signal is blocked while the handler runs. */
static void handle(int number, void (*handler)(int)) {
    struct sigaction action = {.sa_handler = handler};
    sigfillset(&action.sa_mask);
    sigaction(number, &action, NULL);
}

static void write_signal(uint64_t *cell, uint64_t count) {
    given_cell = cell;
    given_count = count;
    handle(SIGUSR2, store_given);
    raise(SIGUSR2);
    make_durable(cell);
}

static uint64_t read_signal(uint64_t *cell) {
    given_cell = cell;
    handle(SIGUSR2, load_given);
    raise(SIGUSR2);
    return given_count;
}

static void leave_handler(int number) {
    siglongjmp(way_from_handler, number);
}

static void survive_a_fault(void) {
    static volatile int *volatile nowhere;
    handle(SIGSEGV, leave_handler);
    if (!sigsetjmp(way_from_handler, 1)) {
        *nowhere = 1;
        abort();
    }
    handle(SIGSEGV, SIG_DFL);
}

static void write_after_fault(uint64_t *cell, uint64_t count) {
    survive_a_fault();
    *cell = count; /* after_fault */
    make_durable(cell);
}

static uint64_t read_after_fault(uint64_t *cell) {
    survive_a_fault();
    return *cell;
}

static void unprotect(int number) {
    (void)number;
    mprotect(given_cell, 1, PROT_READ | PROT_WRITE);
}

/* The store faults, and is made again once the handler has returned. */
static void write_retried(uint64_t *cell, uint64_t count) {
    given_cell = cell;
    handle(SIGSEGV, unprotect);
    mprotect(cell, 1, PROT_READ);
    *(volatile uint64_t *)cell = count; /* retried */
    make_durable(cell);
}

static void skip_instruction(int number, siginfo_t *details, void *context) {
    (void)number, (void)details;
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP] += 2;
}

/* Whoever probes for an instruction does this, and must not get the engine's own traps. */
static uint64_t read_after_probe(uint64_t *cell) {
    sigaction(SIGILL, &(struct sigaction){.sa_sigaction = skip_instruction, .sa_flags = SA_SIGINFO},
              NULL);
    __asm__ volatile("ud2" : : : "memory");
    return *cell;
}

static __thread uint64_t *volatile cell_of_thread;
static __thread volatile uint64_t calls __attribute__((tls_model("initial-exec")));

static void write_thread_local(uint64_t *cell, uint64_t count) {
    cell_of_thread = cell;
    *cell_of_thread = count; /* thread_local */
    make_durable(cell);
}

/* A count of calls that was left by an earlier recovery would hide the fault. */
static uint64_t read_thread_local(uint64_t *cell) {
    cell_of_thread = cell;
    return ++calls > 2 ? 0 : *cell_of_thread;
}

/* Each case differs, so that the compiler makes a table. */
static APART uint64_t read_by_case(uint64_t *cell, unsigned way) {
    uint64_t sum = 0;
    switch (way) {
    case 0:
        return cell[9] * 3;
    case 1:
        return cell[10] ^ 5;
    case 2:
        sum = cell[11];
        __attribute__((fallthrough));
    case 3:
        return sum + cell[0];
    case 4:
        return cell[12] >> 1;
    case 5:
        return cell[13] - 7;
    }
    return 0;
}

static uint64_t read_jump_table(uint64_t *cell) {
    static volatile unsigned way = 3;
    return read_by_case(cell, way);
}

static APART void store_at_last(uint64_t *cell, uint64_t count) {
    *cell = count; /* tail_call */
    make_durable(cell);
}

static APART void store_by_pointer(uint64_t *cell, uint64_t count) {
    static void (*volatile next)(uint64_t *, uint64_t) = store_at_last;
    next(cell, count);
}

static void write_tail_call(uint64_t *cell, uint64_t count) {
    store_by_pointer(cell, count);
}

static int compare_and_load(const void *one, const void *other) {
    load_given(0);
    return *(const char *)one - *(const char *)other;
}

static uint64_t read_called_back(uint64_t *cell) {
    char letters[] = "ba";
    given_cell = cell;
    qsort(letters, 2, 1, compare_and_load);
    return given_count;
}

static uint64_t load(uint64_t *cell) {
    return *cell;
}

static uint64_t (*choose_load(void))(uint64_t *) {
    return load;
}

uint64_t load_as_chosen(uint64_t *cell) __attribute__((ifunc("choose_load")));

static uint64_t read_chosen_by_loader(uint64_t *cell) {
    return load_as_chosen(cell);
}

static void *open_plugin(void) {
    return dlopen(getenv("PLUGIN"), RTLD_LAZY);
}

static void write_by(void *plugin, uint64_t *cell, uint64_t count) {
    void (*write)(uint64_t *, uint64_t, uint64_t *) = dlsym(plugin, "write_in_plugin");
    write(cell, count, aim(cell));
}

static void *early_plugin;
static uint64_t (*read_in_plugin)(uint64_t *cell);

__attribute__((constructor)) static void load_early(void) {
    if (strcmp(getenv("FORM"), "dlopen_early") == 0) {
        early_plugin = open_plugin();
        read_in_plugin = dlsym(early_plugin, "read_in_plugin");
    }
}

static void write_dlopen_early(uint64_t *cell, uint64_t count) {
    write_by(early_plugin, cell, count);
}

static uint64_t read_dlopen_early(uint64_t *cell) {
    return read_in_plugin(cell);
}

static void write_dlopen(uint64_t *cell, uint64_t count) {
    write_by(open_plugin(), cell, count);
}

static void write_dlclose(uint64_t *cell, uint64_t count) {
    void *plugin = open_plugin();
    write_by(plugin, cell, count);
    dlclose(plugin);
}

const struct form forms[] = {
    {"longjmp", write_longjmp, read_longjmp},
    {"signal", write_signal, read_signal},
    {"after_fault", write_after_fault, read_after_fault},
    {"retried", write_retried, NULL},
    {"after_probe", NULL, read_after_probe},
    {"thread_local", write_thread_local, read_thread_local},
    {"jump_table", NULL, read_jump_table},
    {"tail_call", write_tail_call, NULL},
    {"called_back", NULL, read_called_back},
    {"chosen_by_loader", NULL, read_chosen_by_loader},
    {"dlopen_early", write_dlopen_early, read_dlopen_early},
    {"dlopen", write_dlopen, NULL},
    {"dlclose", write_dlclose, NULL},
    {NULL, NULL, NULL},
};
