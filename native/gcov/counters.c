/* Linked last into a target that is built for gcov. The rewriter moves the counters to a section
 * of their own, which this pads to whole pages, so that the worker can share it with its children:
 * they end without writing anything. */
#include <stddef.h>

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
