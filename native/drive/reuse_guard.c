#include "drive/reuse_guard.h"

#include "drive/history.h"
#include "drive/reused_child.h"
#include <stdio.h>

static bool reused; /* a resident has run a session or a fill of this request */
static bool given_up;
static bool just_given_up;
static uint32_t suspected;

void reuse_begin(void) {
    reused = false;
    suspected = 0;
    just_given_up = false;
    if (given_up) {
        request.options &= ~OPTION_REUSE;
    }
}

void reuse_end(void) {
    reply->caveats |= just_given_up ? CAVEAT_NO_REUSE : 0;
    if (reuse_is_in_doubt()) {
        reply->trouble = TROUBLE_NONDETERMINISTIC;
        snprintf(reply->text, sizeof reply->text, "a workload failed once and passed once");
    }
    reply->blocked |= suspected; /* whatever else has failed, these did not hold */
}

bool reuse_run(enum role role, void (*body)(void)) {
    reused |= has_option(OPTION_REUSE) && resident_is_usable();
    return has_option(OPTION_REUSE) ? resident_run(role, body) : run_child(body, 0);
}

static void start_over(void) {
    request.options &= ~OPTION_REUSE;
    history_start_over(0);
}

void reuse_rule_out(uint32_t properties) {
    if (reused && has_option(OPTION_REUSE)) {
        suspected = properties;
        start_over();
    }
}

void reuse_give_up(void) {
    if (reused && has_option(OPTION_REUSE)) {
        given_up = just_given_up = true;
        start_over();
    }
}

bool reuse_is_in_doubt(void) {
    return suspected && !reply->violation_count && !reply->blocked && !reply->trouble;
}
