#include "drive/reused_child.h"

#include "drive/target.h"
#include "emulate/scheduler.h"
#include "model/trace.h"

enum {
    MOST_BODIES = 2000 /* what libc keeps for a target is never put back, and must not pile up */
};

static struct {
    void (*body)(void);
    struct request request;
} *order;

bool is_resident;

void resident_init(void) {
    order = share(sizeof *order);
}

static void serve(void) {
    is_resident = true;
    for (uint32_t count = 1;; count++) {
        request = order->request;
        tainted = false;
        will_reset = true;
        order->body();
        target_release();
        if (tainted || scheduler_has_unjoined_threads() || count == MOST_BODIES) {
            return;
        }
        child_rest();
    }
}

bool resident_is_usable(void) {
    return !has_option(OPTION_FORK) && !has_option(OPTION_COMPARE) && target_may_reside() &&
           !trace->knows_process;
}

bool resident_run(enum role role, void (*body)(void)) {
    if (!resident_is_usable()) {
        return run_child(body, 0);
    }
    order->body = body;
    order->request = request;
    return run_resting_child(role, serve);
}
