#include "intercept/hook_entry.h"

#if defined(__x86_64__)

#include "intercept/arch.h"
#include "intercept/hooked.h"
#include "record/hook_filter.h"

/* What arch.S takes for granted. It counts from `way_back`, which is on top when it is called. */
#define FROM_TOP(field) (offsetof(struct hooked, field) - offsetof(struct hooked, way_back))
_Static_assert(FROM_TOP(hook) == 16 && FROM_TOP(address) == 24 && FROM_TOP(rdi) == 32 &&
                   FROM_TOP(stack) == 168,
               "the copy's part of struct hooked");
_Static_assert(offsetof(struct hooked, rbp) == 72 && offsetof(struct hooked, flags) == 64,
               "the registers that arch.S pushes");
_Static_assert(offsetof(struct vectors, masks) == MASKS_OFFSET &&
                   sizeof(struct vectors) == MASKS_OFFSET + 64,
               "the room for vectors");
_Static_assert(HOOK_LOAD == 0 && HOOK_UPDATE == LAST_PLAIN_KIND && HOOK_CALL <= KIND_MASK &&
                   KIND_MASK + 1 == 1 << SIZE_SHIFT && sizeof(struct hook) == 4,
               "the fields of struct hook");

/* A library may have code for registers that this processor lacks. */
void hook_entry_connect(const struct library *library) {
    struct translation *translation = library->translation;
    if (!translation) {
        return;
    }
    __builtin_cpu_init();
    bool has_widest = translation->vector_bytes > 32 && __builtin_cpu_supports("avx512bw");
    bool has_wide = translation->vector_bytes > 16 && __builtin_cpu_supports("avx");
    translation->hook = (uintptr_t)(has_widest ? hook_for_64_bytes
                                    : has_wide ? hook_for_32_bytes
                                               : hook_for_16_bytes);
    hooks_update();
}

#endif
