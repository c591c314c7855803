/* A test program that is called with the name of one case and a directory. */
#ifndef CASES_H
#define CASES_H

#include <string.h>

#include "expect.h"

#define TEST_CASE(function) {#function, function}
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

struct test_case {
    const char *name;
    void (*run)(void);
};

static const char *directory;

static inline void run_named_case(const struct test_case *cases, size_t count, int argc,
                                  char **argv) {
    EXPECT(argc == 3);
    directory = argv[2];
    size_t index = 0;
    while (index < count && strcmp(cases[index].name, argv[1]) != 0) {
        index++;
    }
    EXPECT(index < count);
    cases[index].run();
}

#endif
