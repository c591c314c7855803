#include <stdint.h>

extern "C" uint64_t read_in_library(uint64_t *cell) {
    return *cell;
}
