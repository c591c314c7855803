/* Flushes, fences and stores as people spell them on x86-64. */
#include "forms.h"
#include <immintrin.h>
#include <libpmem.h>

/* In by_hand.S. */
void write_by_hand(uint64_t *cell, uint64_t count);
uint64_t read_by_hand(uint64_t *cell);

static uint64_t elsewhere;

static void write_memory_operand(uint64_t *cell, uint64_t count) {
    store(cell, count);
    __asm__ volatile("clwb %0" : "+m"(*(volatile char *)aim(cell)));
    fence();
}

static void write_indexed(uint64_t *cell, uint64_t count) {
    store(cell, count);
    __asm__ volatile("clflushopt -128(%0,%1,8) # \"a line\""
                     :
                     : "r"(aim(cell)), "r"(16L)
                     : "memory");
    fence();
}

static void write_intel(uint64_t *cell, uint64_t count) {
    store(cell, count);
    __asm__ volatile(".intel_syntax noprefix; clwb byte ptr 64[rax]; .att_syntax"
                     :
                     : "a"(aim(cell) - 8)
                     : "memory");
    fence();
}

static void write_intrinsics(uint64_t *cell, uint64_t count) {
    store(cell, count);
    _mm_clwb(aim(cell));
    _mm_mfence();
}

static void write_prefixed_xsaveopt(uint64_t *cell, uint64_t count) {
    store(cell, count);
    __asm__ volatile(".byte 0x66; xsaveopt %0" : "+m"(*(volatile char *)aim(cell)));
    fence();
}

static void write_prefixed_clflush(uint64_t *cell, uint64_t count) {
    store(cell, count);
    __asm__ volatile(".byte 0x66; clflush %0" : "+m"(*(volatile char *)cell));
    if (!is_faulty()) {
        fence();
    }
}

static void write_all_bytes(uint64_t *cell, uint64_t count) {
    store(cell, count);
    __asm__ volatile(".byte 0x66, 0x0f, 0xae, 0x30" : : "a"(aim(cell)) : "memory");
    fence();
}

static void write_clflush_alone(uint64_t *cell, uint64_t count) {
    store(cell, count);
    _mm_clflush(aim(cell));
}

static void write_pointer_flushed(uint64_t *cell, uint64_t count) {
    store(cell, count);
    if (is_faulty()) {
        __asm__ volatile("clflush %0" : : "m"(cell) : "memory"); /* stray */
    } else {
        __asm__ volatile("clflush %0" : : "m"(*cell) : "memory");
    }
}

static void write_locked_add(uint64_t *cell, uint64_t count) {
    store(cell, count);
    write_back(cell);
    if (!is_faulty()) {
        __asm__ volatile("lock; addl $0, (%%rsp)" : : : "memory", "cc");
    }
}

static void write_atomic_as_fence(uint64_t *cell, uint64_t count) {
    store(cell, count);
    write_back(cell);
    if (!is_faulty()) {
        __atomic_fetch_add(&elsewhere, 1, __ATOMIC_RELAXED);
    }
}

static void write_thread_fence(uint64_t *cell, uint64_t count) {
    store(cell, count);
    write_back(cell);
    if (is_faulty()) {
        __atomic_thread_fence(__ATOMIC_RELEASE);
    } else {
        __atomic_thread_fence(__ATOMIC_SEQ_CST);
    }
}

static void write_stream(uint64_t *cell, uint64_t count) {
    _mm_stream_si64((long long *)cell, count); /* stream */
    if (!is_faulty()) {
        _mm_sfence();
    }
}

static void write_stream_vector(uint64_t *cell, uint64_t count) {
    _mm_stream_si128((__m128i *)cell, _mm_set1_epi64x(count)); /* stream_vector */
    if (!is_faulty()) {
        _mm_sfence();
    }
}

static void write_stream_inline(uint64_t *cell, uint64_t count) {
    __asm__ volatile("movnti %1, %0" : "=m"(*cell) : "r"(count)); /* stream_inline */
    if (!is_faulty()) {
        _mm_sfence();
    }
}

static void write_inline_move(uint64_t *cell, uint64_t count) {
    __asm__ volatile("movq %1, %0" : "=m"(*cell) : "r"(count)); /* inline_move */
    make_durable(cell);
}

static uint64_t read_inline_move(uint64_t *cell) {
    uint64_t count;
    __asm__ volatile("movq %1, %0" : "=r"(count) : "m"(*cell));
    return count;
}

static void write_inline_exchange(uint64_t *cell, uint64_t count) {
    __asm__ volatile("xchgq %1, %0" : "+m"(*cell), "+r"(count)); /* inline_exchange */
    make_durable(cell);
}

static void write_inline_string(uint64_t *cell, uint64_t count) {
    uint64_t *to = cell;
    size_t left = 2;
    __asm__ volatile("rep stosq" /* inline_string */
                     : "+D"(to), "+c"(left)
                     : "a"(count)
                     : "memory");
    make_durable(cell);
}

static uint64_t read_inline_string(uint64_t *cell) {
    uint64_t words[2];
    uint64_t *to = words;
    size_t left = 2;
    __asm__ volatile("rep movsq" : "+D"(to), "+S"(cell), "+c"(left) : : "memory");
    return words[0];
}

static void write_pmem_persist(uint64_t *cell, uint64_t count) {
    store(cell, count);
    pmem_persist(aim(cell), sizeof count);
}

static void write_pmem_drain(uint64_t *cell, uint64_t count) {
    pmem_memcpy_nodrain(cell, &count, sizeof count); /* pmem_drain */
    if (!is_faulty()) {
        pmem_drain();
    }
}

static void write_pmem_flags(uint64_t *cell, uint64_t count) {
    pmem_memcpy(cell, &count, sizeof count, is_faulty() ? PMEM_F_MEM_NOFLUSH : 0); /* pmem_flags */
}

const struct form forms[] = {
    {"memory_operand", write_memory_operand, NULL},
    {"indexed", write_indexed, NULL},
    {"intel", write_intel, NULL},
    {"intrinsics", write_intrinsics, NULL},
    {"prefixed_xsaveopt", write_prefixed_xsaveopt, NULL},
    {"prefixed_clflush", write_prefixed_clflush, NULL},
    {"all_bytes", write_all_bytes, NULL},
    {"clflush_alone", write_clflush_alone, NULL},
    {"pointer_flushed", write_pointer_flushed, NULL},
    {"locked_add", write_locked_add, NULL},
    {"atomic_as_fence", write_atomic_as_fence, NULL},
    {"thread_fence", write_thread_fence, NULL},
    {"stream", write_stream, NULL},
    {"stream_vector", write_stream_vector, NULL},
    {"stream_inline", write_stream_inline, NULL},
    {"inline_move", write_inline_move, read_inline_move},
    {"inline_exchange", write_inline_exchange, NULL},
    {"inline_string", write_inline_string, read_inline_string},
    {"by_hand", write_by_hand, read_by_hand},
    {"pmem_persist", write_pmem_persist, NULL},
    {"pmem_drain", write_pmem_drain, NULL},
    {"pmem_flags", write_pmem_flags, NULL},
    {NULL, NULL, NULL},
};
