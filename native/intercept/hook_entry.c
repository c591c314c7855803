#include "intercept/hook_entry.h"

#if defined(__x86_64__)

#include "intercept/arch.h"
#include "record/hook_filter.h"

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
