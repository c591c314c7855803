#include "base/invariant.h"

#include "base/escape.h"
#include <stdlib.h>
#include <string.h>

static bool are_checked;

__attribute__((constructor)) static void read_setting(void) {
    const char *value = getenv("CRASHTEST_INVARIANTS");
    are_checked = value && strcmp(value, "1") == 0;
}

bool invariants_are_checked(void) {
    return are_checked;
}

void invariant_is_broken(const char *file, int line, const char *condition) {
    give_up(TROUBLE_INTERNAL, "crashtest has a bug: at %s:%d it is not true that %s", file, line,
            condition);
}
