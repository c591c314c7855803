#include "sandbox/resettable.h"

static bool forbidden;
static bool expected;

void forbid_reset(void) {
    forbidden = true;
}

void forbid_reset_if(bool condition) {
    forbidden |= condition;
}

bool reset_is_forbidden(void) {
    return forbidden;
}

void allow_reset(void) {
    forbidden = false;
}

void expect_reset(void) {
    expected = true;
}

bool reset_is_expected(void) {
    return expected;
}
