/* Gathers, scatters and masked accesses. Each name begins with what the processor must have.
 *
 * A lane that is masked off holds a wild address, or lies where nothing is mapped.
 */
#include "forms.h"

typedef int64_t longs __attribute__((vector_size(32)));
typedef int64_t wide_longs __attribute__((vector_size(64)));
typedef int32_t ints __attribute__((vector_size(16)));
typedef int64_t pair __attribute__((vector_size(16)));

#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f")))

static const int64_t WILD = (int64_t)1 << 55;
static const int64_t zero;

static void write_masked_stream(uint64_t *cell, uint64_t count) {
    __asm__ volatile("maskmovdqu %2, %1" /* sse2_masked_stream */
                     :
                     : "D"(cell), "x"((pair){count, 77}), "x"((pair){-1, 0})
                     : "memory");
    if (!is_faulty()) {
        fence();
    }
}

static AVX2 uint64_t read_gather(uint64_t *cell) {
    longs found = {0}, mask = {0, 0, -1, 0};
    __asm__ volatile("vpgatherdq %1, 24(%2,%3,8), %0"
                     : "+&x"(found), "+&x"(mask)
                     : "r"(cell + 13), "x"((ints){1 << 30, 1 << 29, -16, 1 << 28})
                     : "memory");
    return found[2];
}

static AVX2 uint64_t read_gather_of_halves(uint64_t *cell) {
    ints found = {0}, mask = {0, 0, 0, -1};
    __asm__ volatile("vpgatherqd %1, (%2,%3,4), %0"
                     : "+&x"(found), "+&x"(mask)
                     : "r"(cell - 100), "x"((longs){WILD, WILD, WILD, 200})
                     : "memory");
    return found[3];
}

static AVX2 uint64_t read_gather_from_pointers(uint64_t *cell) {
    longs found = {0}, mask = {-1, 0, 0, -1};
    __asm__ volatile("vpgatherqq %1, (,%2,1), %0"
                     : "+&x"(found), "+&x"(mask)
                     : "x"((longs){(intptr_t)&zero, 0, WILD, (intptr_t)cell})
                     : "memory");
    return found[0] + found[3];
}

static AVX2 void write_masked(uint64_t *cell, uint64_t count) {
    __asm__ volatile("vpmaskmovq %1, %2, (%0)" /* avx2_masked */
                     :
                     : "r"(cell), "x"((longs){count, 7, 7, 7}), "x"((longs){-1})
                     : "memory");
    make_durable(cell);
}

/* A store that keeps the count comes first, and must not be taken to have overwritten it. */
static AVX2 uint64_t read_masked(uint64_t *cell) {
    longs found;
    __asm__ volatile("vpmaskmovq %2, %2, (%1); vpmaskmovq (%1), %3, %0"
                     : "=&x"(found)
                     : "r"(cell), "x"((longs){0, -1}), "x"((longs){-1})
                     : "memory");
    return found[0];
}

/* The first cell is at the very start of the heap. */
static AVX2 uint64_t read_masked_from_below(uint64_t *cell) {
    longs found;
    __asm__ volatile("vpmaskmovq -24(%1), %2, %0"
                     : "=x"(found)
                     : "r"(cell), "x"((longs){0, 0, 0, -1})
                     : "memory");
    return found[3];
}

static AVX512 void write_scatter(uint64_t *cell, uint64_t count) {
    wide_longs counts = {7, 7, 7, 7, 7, count, 7, 7}, places = {WILD, 8, 16, 24, 32, -3, 40, WILD};
    __asm__ volatile("kmovw %3, %%k2; vpscatterqq %1, (%0,%2,8)%{%%k2%}" /* avx512f_scatter */
                     :
                     : "r"(cell + 3), "v"(counts), "v"(places), "r"(1 << 5)
                     : "memory", "k2");
    make_durable(cell);
}

static AVX512 uint64_t read_wide_gather(uint64_t *cell) {
    wide_longs found = {0}, places = {WILD, WILD, WILD, WILD, WILD, WILD, WILD, -3};
    __asm__ volatile("kmovw %3, %%k3; vpgatherqq (%1,%2,8), %0%{%%k3%}"
                     : "+&v"(found)
                     : "r"(cell + 3), "v"(places), "r"(1 << 7)
                     : "memory", "k3");
    return found[7];
}

static AVX512 void write_wide_masked(uint64_t *cell, uint64_t count) {
    __asm__ volatile("kmovw %2, %%k1; vmovdqu64 %1, (%0)%{%%k1%}" /* avx512f_masked */
                     :
                     : "r"(cell), "v"((wide_longs){count, 7, 7, 7, 7, 7, 7, 7}), "r"(1)
                     : "memory", "k1");
    make_durable(cell);
}

static AVX512 uint64_t read_wide_masked(uint64_t *cell) {
    wide_longs found;
    __asm__ volatile("kmovw %2, %%k1; vmovdqu64 (%1), %0%{%%k1%}%{z%}"
                     : "=v"(found)
                     : "r"(cell), "r"(1)
                     : "memory", "k1");
    return found[0];
}

const struct form forms[] = {
    {"sse2_masked_stream", write_masked_stream, NULL},
    {"avx2_gather", NULL, read_gather},
    {"avx2_gather_of_halves", NULL, read_gather_of_halves},
    {"avx2_gather_from_pointers", NULL, read_gather_from_pointers},
    {"avx2_masked", write_masked, read_masked},
    {"avx2_masked_from_below", NULL, read_masked_from_below},
    {"avx512f_scatter", write_scatter, read_wide_gather},
    {"avx512f_masked", write_wide_masked, read_wide_masked},
    {NULL, NULL, NULL},
};
