#include "drive/own_process.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "emulate/mappings.h"
#include "model/search.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/process.h"
#include <dirent.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static struct {
    bool has_returned;
    int result;
} *ending;

void own_process_init(void) {
    ending = share(sizeof *ending);
}

bool own_process_is_needed(void) {
    DIR *directory = opendir(files_heap_directory());
    int count = 0;
    require(directory, "open the heap's directory");
    while (count <= 2 && readdir(directory)) { /* the first two are . and .. */
        count++;
    }
    closedir(directory);
    return count > 2;
}

static void settle(void) {
    fflush(NULL);
    if (mode == MODE_RECORD) {
        record_settle();
    }
}

int own_process_run(int (*body)(void)) {
    int status = 0;
    ending->has_returned = false;
    settle();
    pid_t child = fork();
    require(child >= 0, "fork");
    if (child == 0) {
        atexit(settle);
        ending->result = body();
        ending->has_returned = true;
        settle();
        _exit(0);
    }
    while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
    }
    if (WIFSIGNALED(status)) {
        signal(WTERMSIG(status), SIG_DFL); /* its own handler has said where it died */
        raise(WTERMSIG(status));
    }
    if (child_status()->death.reason == REASON_DEADLOCK || reply_so_far()->trouble) {
        _exit(0);
    }
    watch_note_unlogged_change();
    search_lose_reads();
    mappings_start_session();
    return ending->has_returned ? ending->result : WEXITSTATUS(status);
}
