#include "intercept/unfollowed.h"

#include "base/escape.h"
#include "base/reply.h"
#include "emulate/access.h"
#include "emulate/store_buffer.h"
#include "intercept/known_functions.h"
#include "model/search.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include "sandbox/libraries.h"
#include "sandbox/mapping_table.h"
#include "sandbox/resettable.h"
#include <errno.h>
#include <stdio.h>
#include <string.h>

#if defined(__x86_64__)
#define ARGUMENT_REGISTERS 6
#elif defined(__aarch64__)
#define ARGUMENT_REGISTERS 8
#else
#error "crashtest runs on x86-64 and aarch64"
#endif

enum {
    GUESSED_READ_BYTES = 256
};

static struct {
    const char *name;
    void *function;
    struct behaviour behaviour;
} thunked[MAX_UNFOLLOWED];
static size_t thunk_count;
static bool has_made_code;

uint32_t unfollowed_add(const char *name, void *function, struct behaviour behaviour) {
    for (size_t number = 0; number < thunk_count; number++) {
        if (thunked[number].function == function && strcmp(thunked[number].name, name) == 0) {
            return number;
        }
    }
    if (thunk_count == MAX_UNFOLLOWED) {
        give_up(TROUBLE_LIMIT, "the target imports over %d functions of the system's",
                MAX_UNFOLLOWED);
    }
    thunked[thunk_count].name = strdup(name);
    thunked[thunk_count].function = function;
    thunked[thunk_count].behaviour = behaviour;
    return thunk_count++;
}

void unfollowed_anywhere(const char *what) {
    if (mode == MODE_CHECK && watch_sees_accesses()) {
        reply_add_caveat(CAVEAT_UNSEEN_READS);
        reply_name_cause(CAVEAT_UNSEEN_READS, what);
        watch_note_unlogged_change();
        search_doubt();
    }
}

void unfollowed_access(const void *address, const char *what) {
    const struct mapping *mapping = mode == MODE_CHECK ? mapping_at(address) : NULL;
    if (mapping) {
        watch_read(address, mapping_clamp(mapping, address, GUESSED_READ_BYTES));
        unfollowed_anywhere(what);
    }
}

/* Printing to these is the same as printf. */
static bool prints_to_standard_stream(struct behaviour behaviour, void *const *arguments,
                                      size_t count) {
    for (size_t index = 0; index < count; index++) {
        if (behaviour.stream >> index & 1) {
            return arguments[index] == stdout || arguments[index] == stderr;
        }
    }
    return false;
}

static bool may_store_to_heap(struct behaviour behaviour, void *const *arguments, size_t count) {
    for (size_t index = 0; behaviour.may_store && index < count; index++) {
        if ((behaviour.pointers >> index & 1) && mapping_at(arguments[index])) {
            return true;
        }
    }
    return false;
}

static void report_sized_accesses(struct behaviour behaviour, void *const *arguments,
                                  size_t count) {
    if (behaviour.reads_counted_bytes) {
        access_read(arguments[1], (size_t)arguments[2]);
    }
    for (size_t index = 0; index < least(count, SIZED_ARGUMENTS); index++) {
        if (behaviour.read_bytes[index]) {
            access_read(arguments[index], behaviour.read_bytes[index]);
        }
        if (behaviour.written_bytes[index] && hook_wants_store(arguments[index])) {
            access_update(arguments[index], behaviour.written_bytes[index], STORE_PLAIN);
        }
    }
}

void unfollowed_call(const char *name, struct behaviour behaviour, void *const *arguments,
                     size_t count) {
    if (behaviour.danger == DANGER_REFUSED) {
        give_up(TROUBLE_UNFOLLOWED, "it calls %s, whose writes and syncs cannot be followed", name);
    }
    if (prints_to_standard_stream(behaviour, arguments, count)) {
        return;
    }
    if (store_buffers_hide_any() && (!behaviour.stateless || strcmp(name, "membarrier") == 0)) {
        store_buffers_drain_all(); /* it may send a signal, or interrupt the others in some way */
    }
    if (mode == MODE_RECORD &&
        (!behaviour.stateless || may_store_to_heap(behaviour, arguments, count))) {
        record_unknown_call(name);
    }
    if (mode == MODE_RECORD) {
        record_library_runs();
    }
    if (mode == MODE_RECORD && behaviour.danger == DANGER_ANYTHING &&
        !reply_so_far()->unseen_read[0]) {
        reply_name_cause(CAVEAT_UNSEEN_READS, name); /* the report of a lost store mentions it */
    }
    if (mode == MODE_CHECK && !behaviour.stateless && !reset_is_forbidden()) {
        reply_name_cause(CAVEAT_FORKED, name);
    }
    if (behaviour.danger == DANGER_ANYTHING) {
        unfollowed_anywhere(name);
    }
    for (size_t index = 0; index < count; index++) {
        if (behaviour.pointers >> index & 1) {
            unfollowed_access(arguments[index], name);
        }
    }
    report_sized_accesses(behaviour, arguments, count);
    forbid_reset_if(!behaviour.stateless);
}

void unfollowed_note_made_code(void) {
    has_made_code = true;
    unfollowed_code_may_run();
}

void unfollowed_code_may_run(void) {
    static char name[NAME_BYTES];
    if (!has_made_code && !libraries_doubtful()) {
        return;
    }
    if (libraries_changeable() && recorder_settings()->needs_flushes) {
        give_up(TROUBLE_PROGRAM,
                "%s has code that is writable or that the loader relocates, so its flushes would "
                "not be seen. Build it with -fPIC, and keep its code apart from its variables",
                libraries_changeable());
    }
    if (has_made_code) {
        snprintf(name, sizeof name, "code that the target made as it ran");
    } else {
        snprintf(name, sizeof name, "untranslated code in %s", libraries_doubtful());
    }
    unfollowed_call(name, (struct behaviour){.danger = DANGER_ANYTHING, .stateless = true}, NULL,
                    0);
    if (mode == MODE_RECORD && recorder_settings()->by_comparison) {
        reply_name_cause(CAVEAT_UNSEEN_STORES, name);
    }
}

__attribute__((used)) void *on_thunk(uint32_t number, void *const *arguments) {
    int error = errno;
    unfollowed_call(thunked[number].name, thunked[number].behaviour, arguments, ARGUMENT_REGISTERS);
    errno = error;
    return thunked[number].function;
}
