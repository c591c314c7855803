/* Loads that cannot be followed, so that no pass may be called exhaustive. */
#define _GNU_SOURCE
#include "forms.h"
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

typedef uint64_t reader(uint64_t *cell);

enum {
    PAGE_BYTES = 4096,
    ALL = PROT_READ | PROT_WRITE | PROT_EXEC,
    ANONYMOUS = MAP_PRIVATE | MAP_ANONYMOUS
};

/* mov (%rdi), %rax; ret */
#define LOAD "0x48, 0x8b, 0x07, 0xc3"
static const unsigned char load[] = {0x48, 0x8b, 0x07, 0xc3};
static reader *made_early;

static reader *copied_to(void *page) {
    return (reader *)memcpy(page, load, sizeof load);
}

static uint64_t read_mapped(uint64_t *cell) {
    return copied_to(mmap(NULL, PAGE_BYTES, ALL, ANONYMOUS, -1, 0))(cell);
}

static uint64_t read_protected(uint64_t *cell) {
    void *page = mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, ANONYMOUS, -1, 0);
    reader *made = copied_to(page);
    mprotect(page, PAGE_BYTES, PROT_READ | PROT_EXEC);
    return made(cell);
}

static uint64_t read_by_system_call(uint64_t *cell) {
    return copied_to((void *)syscall(SYS_mmap, NULL, PAGE_BYTES, ALL, ANONYMOUS, -1, 0))(cell);
}

__attribute__((constructor)) static void make_early(void) {
    if (strcmp(getenv("FORM"), "made_early") == 0) {
        made_early = copied_to(mmap(NULL, PAGE_BYTES, ALL, ANONYMOUS, -1, 0));
    }
}

static uint64_t read_made_early(uint64_t *cell) {
    return made_early(cell);
}

static uint64_t read_by_table(uint64_t *cell) {
    uint64_t count = 0;
    __asm__ volatile("xlat" : "+a"(count) : "b"(cell) : "memory");
    return count;
}

/* Each of these marks the whole library, so each has a build of its own. */
#if defined(AFTER_DATA)
__asm__(".text; hidden: .byte " LOAD ", 0x06, 0x06");
#elif defined(CALLED_AS_DATA)
__asm__(".text; .type hidden, @object; hidden: .byte " LOAD "; .size hidden, 4");
#elif defined(WRITABLE)
__asm__(".pushsection .changing, \"awx\"; .type hidden, @function; hidden: .byte " LOAD
        "; .popsection");
#elif defined(RELOCATED)
__asm__(".text; .type hidden, @function; hidden: movabs $forms, %rcx; .byte " LOAD);
#elif defined(SEGMENT)
__asm__(".text; .type hidden, @function; hidden: mov %gs:(%rdi), %rax; ret");
#else
__asm__(".text; .type hidden, @function; hidden: .byte " LOAD);
#endif

__attribute__((visibility("hidden"))) reader hidden;

static uint64_t read_hidden(uint64_t *cell) {
    reader *volatile pointer = hidden;
    return pointer(cell);
}

const struct form forms[] = {
    {"mapped", NULL, read_mapped},
    {"protected", NULL, read_protected},
    {"by_system_call", NULL, read_by_system_call},
    {"made_early", NULL, read_made_early},
    {"by_table", NULL, read_by_table},
    {"hidden", NULL, read_hidden},
    {NULL, NULL, NULL},
};
