/* Recovery misuses malloc in a way that glibc catches, or in none. */
#include "slots.h"

#include <stdlib.h>
#include <string.h>

static char *volatile block;

int after_open(void) {
    block = malloc(100);
    memset(block, 1, way_is("overrun") ? 112 : way_is("within-rounding") ? 104 : 100);
    free(block + (way_is("interior") ? 32 : 0));
    if (way_is("twice")) {
        free(block);
    } else if (way_is("realloc")) {
        free(realloc(block, 200));
    } else if (way_is("after-free")) {
        memset(block, 1, 8);
    }
    block = malloc(100);
    free(block);
    return 0;
}
