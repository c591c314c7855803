/* A label that is right before and after a call to libc, but not while the call runs. */
#include "slots.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct label {
    uint64_t is_set;
    char text[8];
    uint64_t words[4];
};

static const uint64_t DESCENDING[] = {4, 3, 2, 1};

static int ascending(const void *one, const void *other) {
    return *(const int64_t *)one - *(const int64_t *)other;
}

void before_alloc(void) {
    struct label *label = spare;
    if (label->is_set) {
        return;
    }
    strcpy(label->text, "clean");
    memcpy(label->words, DESCENDING, sizeof DESCENDING);
    label->is_set = 1;
    if (way_is("strcpy")) {
        strcpy(label->text, "dirty");
    } else if (way_is("whole-word")) {
        memcpy(label->text, "dirty\0\0", sizeof label->text);
    } else if (way_is("snprintf")) {
        snprintf(label->text, sizeof label->text, "%s%c", "clea", 'n');
    } else {
        qsort(label->words, 4, sizeof *label->words, ascending);
    }
}

int after_open(void) {
    const struct label *label = spare;
    bool half_sorted = label->words[0] == 3;
    bool torn = strcmp(label->text, "clean") != 0 && strcmp(label->text, "dirty") != 0;
    return label->is_set && (half_sorted || torn) ? -1 : 0;
}
