/* What each program of support/generated_programs.py begins with. Its functions take the heap and
 * a number, `x`, which each statement stirs. So a wrong load or flag changes all later stores. */
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

typedef uint64_t u64;
typedef u64 pair __attribute__((vector_size(16), aligned(1)));
typedef u64 quad __attribute__((vector_size(32), aligned(1)));

struct __attribute__((packed)) packed {
    uint8_t tag;
    u64 word;
    u64 offset : 48;
    uint32_t half;
    unsigned few : 3;
    unsigned many : 27;
};

struct fields {
    u64 low : 5;
    u64 middle : 40;
    u64 high : 19;
};

struct record {
    u64 words[5];
};

struct block {
    u64 words[40];
};

/* `words` lies across two pages. */
struct heap {
    _Alignas(64) uint8_t bytes[3840];
    u64 words[64];
    uint32_t halves[64];
    uint16_t shorts[64];
    unsigned __int128 wide[8];
    double reals[16];
    long double extended[4];
    struct packed packed[8];
    struct fields fields[8];
    struct record records[8];
    struct block blocks[2];
};

typedef u64 function(struct heap *h, u64 x);

static __thread u64 of_thread;
static u64 global;
static jmp_buf way_out;

static inline u64 stirred(u64 x) {
    return (x ^ x >> 29) * 0x9e3779b97f4a7c15 + 1;
}

static __attribute__((noinline, unused)) u64 store_each(struct heap *h, int count, ...) {
    va_list rest;
    va_start(rest, count);
    for (int index = 0; index < count; index++) {
        h->words[index] += va_arg(rest, u64);
        h->reals[index] = va_arg(rest, double);
    }
    va_end(rest);
    return h->words[0];
}

static __attribute__((noinline, unused)) void store_and_leave(struct heap *h, u64 x) {
    h->words[x % 64] = x;
    _longjmp(way_out, 1);
}

static void run(struct heap *h);

int ct_open(const char *dir, size_t size) {
    char path[4096];
    snprintf(path, sizeof path, "%s/heap", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, size) != 0) {
        return -1;
    }
    struct heap *heap = mmap(NULL, sizeof *heap, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    if (heap == MAP_FAILED) {
        return -1;
    }
    run(heap);
    return munmap(heap, sizeof *heap);
}

void ct_close(void) {
}
