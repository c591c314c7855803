#include "reuse.h"

#include "history.h"
#include "resident.h"

static bool misleads;
static bool started_over;

void reuse_begin(void) {
    started_over = false;
    if (misleads) {
        request.options &= ~OPTION_REUSE;
    }
}

void reuse_end(void) {
    if (reuse_is_in_doubt()) {
        misleads = true;
        reply->caveats |= CAVEAT_REUSE_MISLED;
    }
}

bool reuse_run(enum role role, void (*body)(void)) {
    return has_option(OPTION_REUSE) ? resident_run(role, body) : run_child(body, 0);
}

void reuse_rule_out(void) {
    if (has_option(OPTION_REUSE)) {
        request.options &= ~OPTION_REUSE;
        started_over = true;
        history_start_over(0);
    }
}

bool reuse_is_in_doubt(void) {
    return started_over && !reply->violation_count && !reply->blocked && !reply->trouble;
}
