/* The benchmark program. It is linked with one target, which it knows only by its adapter. */
#ifndef COSTS_H
#define COSTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    COSTS_OBJECT_BYTES = 64,
    COSTS_LARGEST_BYTES = 2500,
    COSTS_MAX_THREADS = 2,
    COSTS_MAX_FIGURES = 4
};

/* The command line. Each benchmark says what its `amount` is. */
struct costs_settings {
    const char *directory;
    uint64_t heap_bytes;
    uint64_t amount;
    uint64_t threads;
    uint64_t duration_ns;
};

/* Shared by the stages of a benchmark, each of which is a process. */
struct costs_outcome {
    bool finished;
    uint64_t live_objects;
    unsigned figure_count;
    double figures[COSTS_MAX_FIGURES];
};

/* Take the settings, and share an outcome with the stages. Returns false, with errno, if that
 * fails. */
bool costs_begin(struct costs_settings given);
const struct costs_settings *costs_settings(void);
struct costs_outcome *costs_outcome(void);

_Noreturn void costs_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
void costs_report(double figure);
uint64_t costs_now_ns(void);
uint64_t costs_processor_ns(void);
uint64_t costs_thread_ns(void); /* the processor time of the calling thread alone */

/* Zeroed and touched memory that does not come from malloc, which may be the one measured. */
void *costs_reserve(size_t bytes);

/* A number below `bound`, by Marsaglia's xorshift. The state must not start at 0. */
static inline uint32_t costs_random(uint64_t *state, uint32_t bound) {
    *state ^= *state << 13;
    *state ^= *state >> 7;
    *state ^= *state << 17;
    return (uint32_t)((*state >> 32) * bound >> 32);
}

#define COSTS_SEED UINT64_C(0x9e3779b97f4a7c15)

/* The stages. None closes the heap: its process is killed when it returns. */
void costs_threadtest(void);
void costs_larson(void);
void costs_prodcon(void);
void costs_small_objects(void);
void costs_latency(void);
void costs_resur_fill(void);
void costs_resur_recover(void);
void costs_transactions_leave_open(void);
void costs_transactions_recover(void);
void costs_fragment_w1(void);
void costs_fragment_w2(void);
void costs_fragment_w3(void);

#endif
