/* Runs litmus tests of the order of loads and stores, in the guise of an allocator.
 *
 * $PROGRAMS has programs between spaces. To ask for FIRST_PROGRAM + n bytes runs number n, and to
 * ask for END_OF_TRIAL bytes stores all that two programs have read and left in the heap's log.
 *
 * An instruction is a capital, a variable and a digit:
 *   W  store      R  load, into the register that the digit names     X  exchange
 *   C  store by memcpy     O  store in a routine that pthread_once calls     F  write back
 *   M  mfence     S  sfence     B  membarrier     L  load until the variable is not 0
 * The variables x and y are globals, h and i are in the heap, and t is the second thread's own.
 * The variable s is on that thread's stack, where its instruction K keeps it until the other is
 * done.
 */
#define _GNU_SOURCE
#include <crashtest.h>
#include <fcntl.h>
#include <persist.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    END_OF_TRIAL = 99,
    FIRST_PROGRAM = 100,
    MOST_PROGRAMS = 100,
    MOST_INSTRUCTIONS = 8,
    REGISTERS = 4
};

typedef volatile char variable;

static struct heap {
    _Alignas(64) variable h;
    _Alignas(64) variable i;
    _Alignas(64) ct_ref root;
    char root_object[128];
    _Alignas(4096) char log[][16];
} *heap;

static struct program {
    struct instruction {
        char verb, name, digit;
    } instructions[MOST_INSTRUCTIONS + 1];
} programs[MOST_PROGRAMS];

static variable x, y, nowhere;
static __thread variable t __attribute__((tls_model("initial-exec")));
static __thread bool is_second;
static variable *volatile t_of_second = &nowhere;
static variable *volatile s_of_second = &nowhere;
static volatile bool first_is_done;
static pthread_once_t once;
static char registers[REGISTERS];
static size_t trials;

static void *(*volatile copy)(void *, const void *, size_t) = memcpy;

static void set_x(void) {
    x = 1;
}

void ct_thread_start(void) {
    is_second = true;
    t_of_second = &t;
}

/* All that it needs is on its stack, so that only the program's own accesses are shared. */
static __attribute__((noinline)) void run(struct program program, variable *const *places,
                                          char *read, bool second) {
    for (const struct instruction *next = program.instructions; next->verb; next++) {
        variable *place = places[next->name - 'a'];
        volatile char verb = next->verb; /* or a table of jumps would be loaded from */
        char value = next->digit - '0';
        if (verb == 'W' && second && next->name == 't') {
            t = value;
        } else if (verb == 'W') {
            *place = value;
        } else if (verb == 'R') {
            read[(int)value] = *place;
        } else if (verb == 'X') {
            __atomic_exchange_n(place, value, __ATOMIC_SEQ_CST);
        } else if (verb == 'C') {
            copy((void *)place, &value, 1);
        } else if (verb == 'O') {
            pthread_once(&once, set_x);
        } else if (verb == 'F') {
            __asm__ volatile("clflush %0" : "+m"(*place));
        } else if (verb == 'M') {
            __asm__ volatile("mfence" ::: "memory");
        } else if (verb == 'S') {
            __asm__ volatile("sfence" ::: "memory");
        } else if (verb == 'B') {
            syscall(SYS_membarrier, 0, 0, 0);
        }
        while ((verb == 'L' && !*place) || (verb == 'K' && !first_is_done)) {
        }
    }
}

static void run_program(size_t number) {
    variable s = 0;
    variable *places['z' - 'a'] = {0};
    char read[REGISTERS] = {0};
    bool second = is_second;
    struct program program = programs[number];
    if (second) {
        __atomic_store_n(&s_of_second, &s, __ATOMIC_SEQ_CST);
    }
    places['x' - 'a'] = &x, places['y' - 'a'] = &y;
    places['h' - 'a'] = &heap->h, places['i' - 'a'] = &heap->i;
    places['t' - 'a'] = t_of_second, places['s' - 'a'] = s_of_second;
    run(program, places, read, second);
    __asm__ volatile("mfence" ::: "memory");
    for (int index = 0; index < REGISTERS; index++) {
        __atomic_or_fetch(&registers[index], read[index], __ATOMIC_SEQ_CST);
    }
    if (second) {
        s_of_second = &nowhere;
    } else {
        first_is_done = true;
    }
}

static void end_trial(void) {
    char outcome[8] = {[REGISTERS] = x + 1, y + 1, heap->h + 1, heap->i + 1};
    memcpy(outcome, registers, REGISTERS);
    memcpy(heap->log[trials++], outcome, sizeof outcome);
    memset(registers, 0, sizeof registers);
    x = y = heap->h = heap->i = *t_of_second = 0;
    first_is_done = false;
    once = PTHREAD_ONCE_INIT;
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    if (size == END_OF_TRIAL) {
        end_trial();
    } else if (size >= FIRST_PROGRAM) {
        run_program(size - FIRST_PROGRAM);
    }
    return heap->root ? 0 : offsetof(struct heap, root_object);
}

int ct_open(const char *dir, size_t size) {
    char path[4096];
    const char *text = getenv("PROGRAMS");
    for (struct program *program = programs; *text; program++) {
        size_t length = strchrnul(text, ' ') - text;
        memcpy(program, text, length);
        text += length + (text[length] == ' ');
    }
    snprintf(path, sizeof path, "%s/heap", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, size) != 0) {
        return -1;
    }
    heap = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    return close(file);
}

void ct_close(void) {
}

void ct_free(ct_ref ref) {
}

void *ct_addr(ct_ref ref) {
    return (char *)heap + ref;
}

ct_ref ct_get_root(void) {
    return heap->root;
}

void ct_set_root(ct_ref ref) {
    heap->root = ref;
}
