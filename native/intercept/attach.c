#include "intercept/attach.h"

#include "emulate/mappings.h"
#include "emulate/scheduler.h"
#include "intercept/arch.h"
#include "model/shadow.h"
#include "model/trace.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include "record/site_uses.h"
#include "sandbox/files.h"
#include "sandbox/libraries.h"
#include "sandbox/process.h"
#include "sandbox/processors.h"
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char VARIABLE[] = "CRASHTEST_ATTACH";

static struct {
    struct setup setup;
    struct request request;
} *invitation;

void attach_start_recording_parts(void) {
    reply = share(sizeof *reply);
    invitation = share(sizeof *invitation);
    if (attached) {
        setup = invitation->setup;
        request = invitation->request;
    }
    process_init();
    processors_init();
    trace_init();
    shadow_init();
    files_init();
    mappings_init();
    watch_init();
    recorder_init();
    site_uses_init();
    scheduler_init();
    modules_init();
}

void attach_invite(void) {
    char number[16];
    char *libraries;
    const char *others = getenv("LD_PRELOAD");
    invitation->setup = setup;
    invitation->request = request;
    fcntl(shared_descriptor, F_SETFD, 0);
    snprintf(number, sizeof number, "%d", shared_descriptor);
    setenv(VARIABLE, number, true);
    /* Or libpmem's users would fall back on msync, whose whole pages hide a missing flush. */
    setenv("PMEM_IS_PMEM_FORCE", request.fault == FAULT_PAGE ? "0" : "1", true);
    /* By a descriptor, since LD_PRELOAD cannot hold a path with a space. */
    int library = fcntl(open(setup.library, O_RDONLY | O_CLOEXEC), F_DUPFD, shared_descriptor);
    require(asprintf(&libraries, "/proc/self/fd/%d %s", library, others ? others : "") >= 0,
            "allocate memory");
    setenv("LD_PRELOAD", libraries, true);
}

static void leave(void) {
    _exit(EXIT_FAILURE);
}

__attribute__((constructor)) static void attach(void) {
    const char *number = getenv(VARIABLE);
    if (!number) {
        return;
    }
    attached = true;
    shared_descriptor = atoi(number);
    attach_start_recording_parts();
    after_giving_up = leave;
    mappings_start_session();
    mode = MODE_RECORD;
    persist_hooks_wanted = true;
    modules_adopt_new();
    record_files();
}

__attribute__((destructor)) static void detach(void) {
    if (attached) {
        record_settle();
    }
}
