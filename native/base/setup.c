#include "base/setup.h"

static struct setup settings;
static bool is_program;

void setup_init(const struct setup *given, bool attached) {
    settings = *given;
    is_program = attached;
}

const struct setup *setup(void) {
    return &settings;
}

bool is_attached(void) {
    return is_program;
}
