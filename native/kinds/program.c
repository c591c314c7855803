#include "kinds/program.h"

#include "base/escape.h"
#include "base/reply.h"
#include "drive/history.h"
#include "drive/kind.h"
#include "drive/operations.h"
#include "drive/session.h"
#include "intercept/attach.h"
#include "model/shadow.h"
#include "model/trace.h"
#include "oracle/recovery.h"
#include "record/flushes.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/files.h"
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    COMMAND_PROGRAM, /* the numbers of the request's operations; each is a list of arguments */
    COMMAND_CHECKER,
    COMMAND_SETUP,
    NOT_FOUND = 127,
    NOT_EXECUTABLE = 126
};

static const char PLACEHOLDER[] = "{dir}";

static char *with_directory(const char *argument) {
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);
    for (const char *found; (found = strstr(argument, PLACEHOLDER));
         argument = found + strlen(PLACEHOLDER)) {
        fprintf(stream, "%.*s%s", (int)(found - argument), argument, files_heap_directory());
    }
    fputs(argument, stream);
    fclose(stream);
    return text;
}

/* Returns the status as wait gives it. */
static int run_command(uint32_t number) {
    struct operation command = operation_number(number);
    char **arguments = calloc(command.size + 2, sizeof *arguments);
    size_t count = 0;
    for (const char *next = command.bytes; next <= command.bytes + command.size;
         next += strlen(next) + 1) {
        arguments[count++] = with_directory(next);
    }
    pid_t child;
    int result = 0;
    setenv("CRASHTEST_DIR", files_heap_directory(), true);
    int error = posix_spawnp(&child, arguments[0], NULL, NULL, arguments, environ);
    if (error) {
        give_up(TROUBLE_PROGRAM, "%s cannot be run: %s", arguments[0], strerror(error));
    }
    waitpid(child, &result, 0);
    while (count) {
        free(arguments[--count]);
    }
    free(arguments);
    return result;
}

static const char *ending(int result) {
    static char text[TEXT_BYTES];
    if (WIFSIGNALED(result)) {
        snprintf(text, sizeof text, "died of signal %d (%s)", WTERMSIG(result),
                 strsignal(WTERMSIG(result)));
    } else {
        snprintf(text, sizeof text, "exited with status %d", WEXITSTATUS(result));
    }
    return text;
}

static int set_up(const char *directory, size_t size) {
    (void)directory, (void)size;
    if (mode != MODE_RECORD) {
        return 0;
    }
    int result = run_command(COMMAND_SETUP);
    if (result) {
        give_up(TROUBLE_PROGRAM, "the setup command %s", ending(result));
    }
    record_files();
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        record_sync(location_in(file, 0), shadow_file(file)->size);
    }
    return 0;
}

static const char *run_checker(void) {
    int result = run_command(COMMAND_CHECKER);
    int code = WIFEXITED(result) ? WEXITSTATUS(result) : 0;
    if (code == NOT_FOUND || code == NOT_EXECUTABLE) {
        give_up(TROUBLE_PROGRAM, "the checker cannot be run: it %s", ending(result));
    }
    return result ? ending(result) : NULL;
}

static void do_nothing(void) {
}

static uint32_t load(struct adapter *functions) {
    *functions = (struct adapter){.open = set_up, .close = do_nothing, .check = run_checker};
    return FEATURE_OPAQUE;
}

static bool never_waits(const struct op *op) {
    (void)op;
    return false;
}

static uint32_t count_stores(uint32_t from) {
    uint32_t count = 0;
    for (uint32_t index = from; index < trace_length(); index++) {
        count += events[index].kind == EVENT_STORE;
    }
    return count;
}

static void perform(uint32_t first, uint32_t last) {
    (void)first, (void)last;
    bool recorded = history_fault().unit_bytes;
    uint32_t start = trace_length();
    if (recorded) {
        attach_invite();
    }
    uint64_t start_ns = now_ns();
    int result = run_command(COMMAND_PROGRAM);
    session_note_duration(now_ns() - start_ns);
    if (result) {
        give_up(TROUBLE_PROGRAM, "the program %s %s", ending(result),
                recorded ? "while it was recorded" : "with no crash");
    }
    uint32_t seen = count_stores(start);
    record_files();
    if (recorded && !seen && count_stores(start)) {
        give_up(TROUBLE_PROGRAM, "the program's stores cannot be recorded, as when it is linked "
                                 "statically, so it can be tested under kill alone");
    }
    if (trace_length() == start) {
        give_up(TROUBLE_PROGRAM, "the program changed nothing in {dir}");
    }
    reply_count_change();
}

static void adopt(bool hasty) {
    (void)hasty;
}

static void check(enum approach approach, enum depth depth) {
    (void)approach, (void)depth;
    recovery_set_complete(true);
}

const struct kind program_kind = {
    .load = load,
    .plan = operations_plan,
    .must_wait = never_waits,
    .perform = perform,
    .adopt = adopt,
    .check = check,
    .starts_at_first_op = true,
};
