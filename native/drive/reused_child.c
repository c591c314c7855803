#include "drive/reused_child.h"

#include "base/memory.h"
#include "drive/target.h"
#include "emulate/scheduler.h"
#include "model/excuses.h"
#include "record/hook_filter.h"
#include "sandbox/layout.h"
#include "sandbox/process.h"
#include "sandbox/resettable.h"
#include "sandbox/templates.h"

enum {
    MOST_BODIES = 2000 /* what libc keeps for a target is never put back, and must not pile up */
};

static ptrdiff_t *next_body;
static bool allowed;
static bool is_reused;

void reused_child_init(void) {
    next_body = share(sizeof *next_body);
}

void reused_child_configure(bool allow) {
    allowed = allow;
}

bool reused_child_is_this_process(void) {
    return is_reused;
}

void reused_child_spare_call_paths(void) {
    hooks_ignore_tail_calls(!excuses_exist());
}

static void serve(void) {
    is_reused = true;
    for (uint32_t count = 1;; count++) {
        allow_reset();
        expect_reset();
        reused_child_spare_call_paths();
        templates_function_named (*next_body)();
        target_release();
        if (reset_is_forbidden() || scheduler_has_unjoined_threads() || count == MOST_BODIES) {
            return;
        }
        child_rest();
    }
}

bool reused_child_is_usable(void) {
    return allowed && target_may_be_reused();
}

bool reused_child_run(enum layout layout, void (*body)(void)) {
    if (!reused_child_is_usable()) {
        return run_child(layout, body, 0);
    }
    *next_body = templates_name_of(body);
    return run_resting_child(layout, serve);
}
