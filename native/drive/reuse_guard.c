#include "drive/reuse_guard.h"

#include "base/escape.h"
#include "base/reply.h"
#include "drive/reused_child.h"
#include "sandbox/layout.h"
#include "sandbox/process.h"

static bool allowed;
static bool reused; /* a reused child has done some of this request's work */
static bool given_up;
static bool just_given_up;
static uint32_t suspected;

void reuse_begin(bool wanted) {
    allowed = wanted && !given_up;
    reused = false;
    suspected = 0;
    just_given_up = false;
}

void reuse_end(void) {
    if (just_given_up) {
        reply_add_caveat(CAVEAT_NO_REUSE);
    }
    if (reuse_is_in_doubt()) {
        reply_set_trouble(TROUBLE_NONDETERMINISTIC, "a workload failed once and passed once");
    }
    reply_note_blocked(suspected); /* whatever else has failed, these did not hold */
}

void reuse_allow(bool allow) {
    allowed = allow;
}

bool reuse_is_allowed(void) {
    return allowed;
}

bool reuse_run(enum layout layout, void (*body)(void)) {
    reused |= allowed && reused_child_is_usable();
    return allowed ? reused_child_run(layout, body) : run_child(layout, body, 0);
}

static void start_over(void) {
    allowed = false;
    escape(ESCAPE_WITHOUT_REUSE);
}

void reuse_rule_out(uint32_t properties) {
    if (reused && allowed) {
        suspected = properties;
        start_over();
    }
}

void reuse_give_up(void) {
    if (reused && allowed) {
        given_up = just_given_up = true;
        start_over();
    }
}

bool reuse_is_in_doubt(void) {
    return suspected && !reply_so_far()->violation_count && !reply_so_far()->blocked &&
           !reply_so_far()->trouble;
}
