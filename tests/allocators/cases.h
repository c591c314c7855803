/* A test program that is called with the name of one case and a directory. */
#ifndef CASES_H
#define CASES_H

#include <stdint.h>
#include <string.h>

#include "expect.h"

#define TEST_CASE(function) {#function, function}
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

struct test_case {
    const char *name;
    void (*run)(void);
};

/* Among the first `count`, or those before a null name. Returns NULL if there is none. */
static inline const struct test_case *find_case(const struct test_case *cases, size_t count,
                                                const char *name) {
    for (size_t index = 0; index < count && cases[index].name != NULL; index++) {
        if (strcmp(cases[index].name, name) == 0) {
            return &cases[index];
        }
    }
    return NULL;
}

static inline void run_named_case(const struct test_case *cases, size_t count, const char *name) {
    const struct test_case *found = find_case(cases, count, name);
    EXPECT(found != NULL);
    found->run();
}

/* Each table ends with a null name. */
static inline void run_case_of_tables(const struct test_case *const *tables, size_t count,
                                      const char *name) {
    size_t table = 0;
    while (table + 1 < count && find_case(tables[table], SIZE_MAX, name) == NULL) {
        table++;
    }
    run_named_case(tables[table], SIZE_MAX, name);
}

#endif
