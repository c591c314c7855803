/* The benchmarks run on ordinary memory, where the library would call msync in place of flushes. */
#include <stdlib.h>

__attribute__((constructor)) static void treat_files_as_persistent_memory(void) {
    setenv("PMEM_IS_PMEM_FORCE", "1", 1);
}
