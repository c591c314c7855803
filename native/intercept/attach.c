#include "intercept/attach.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "base/setup.h"
#include "emulate/mappings.h"
#include "emulate/scheduler.h"
#include "emulate/stops.h"
#include "intercept/imports.h"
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

static struct setup *invitation;

void attach_start_recording_parts(const struct setup *given, bool attached) {
    reply_init(share(sizeof(struct reply)));
    invitation = share(sizeof *invitation);
    if (given) {
        *invitation = *given;
    }
    setup_init(invitation, attached);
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
    stops_init();
    libraries_init();
}

void attach_invite(void) {
    char number[16];
    char *libraries;
    const char *others = getenv("LD_PRELOAD");
    int shared_descriptor = memory_shared_descriptor();
    fcntl(shared_descriptor, F_SETFD, 0);
    snprintf(number, sizeof number, "%d", shared_descriptor);
    setenv(VARIABLE, number, true);
    /* Or libpmem's users would fall back on msync, whose whole pages hide a missing flush. */
    setenv("PMEM_IS_PMEM_FORCE", mappings_are_over_page_cache() ? "0" : "1", true);
    /* By a descriptor, since LD_PRELOAD cannot hold a path with a space. */
    int library = fcntl(open(setup()->library, O_RDONLY | O_CLOEXEC), F_DUPFD, shared_descriptor);
    require(asprintf(&libraries, "/proc/self/fd/%d %s", library, others ? others : "") >= 0,
            "allocate memory");
    setenv("LD_PRELOAD", libraries, true);
}

__attribute__((constructor)) static void attach(void) {
    const char *number = getenv(VARIABLE);
    if (!number) {
        return;
    }
    memory_borrow_shared(atoi(number));
    attach_start_recording_parts(NULL, true);
    mappings_start_session();
    record_start_session();
    imports_adopt_new();
    record_files();
}

__attribute__((destructor)) static void detach(void) {
    if (is_attached()) {
        record_settle();
    }
}
