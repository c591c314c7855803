/* Linked last into a target that is built for gcov. The worker's children end without writing their
 * counts, so they must all count in shared memory. The rewriter moves the counters to a section of
 * their own, and this pads that to whole pages, which the worker can then share. */
#include <stddef.h>

#ifdef __cplusplus /* the C++ driver, which links a C++ target, compiles this file as C++ */
extern "C" {
#endif

extern char __start_crashtest_counters_section[];
extern char __stop_crashtest_counters_section[];
extern void __gcov_dump(void);

__asm__(".section crashtest_counters_section, \"aw\"\n.balign 65536\n.previous");

void crashtest_counters(char **start, size_t *size) {
    *start = __start_crashtest_counters_section;
    *size = __stop_crashtest_counters_section - __start_crashtest_counters_section;
}

void crashtest_dump_counters(void) {
    __gcov_dump();
}

#ifdef __cplusplus
}
#endif
