/* Four stores, and other ways to reach the same heap. WAY chooses one. */
#include "generated.h"

#include <stdlib.h>

static int way_is(const char *name) {
    return strcmp(getenv("WAY"), name) == 0;
}

static void run(struct heap *h) {
    volatile u64 *words = h->words;
    u64 value = 0x100000001;
    if (!way_is("dropped")) {
        words[3] = way_is("other-value") ? 8 : 7;
    }
    if (way_is("merged")) {
        *(volatile pair *)words = (pair){value, value};
    } else {
        words[way_is("swapped")] = value;
        words[!way_is("swapped")] = value;
    }
    if (way_is("split")) {
        *(volatile uint32_t *)&words[3] = value;
    }
    words[3] = value;
}
