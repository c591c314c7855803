#include "drive/target.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/setup.h"
#include "drive/kind.h"
#include "drive/own_process.h"
#include "drive/workload.h"
#include "emulate/access.h"
#include "emulate/descriptors.h"
#include "emulate/malloc_arena.h"
#include "emulate/mappings.h"
#include "emulate/persistent_malloc.h"
#include "emulate/scheduler.h"
#include "emulate/virtual_processors.h"
#include "intercept/imports.h"
#include "intercept/instructions.h"
#include "intercept/libc_paths.h"
#include "intercept/libc_threads.h"
#include "intercept/unfollowed.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/last_moment.h"
#include "sandbox/layout.h"
#include "sandbox/libraries.h"
#include "sandbox/library_state.h"
#include "sandbox/mapping_table.h"
#include "sandbox/process.h"
#include "sandbox/resettable.h"
#include "sandbox/threads.h"
#include <dirent.h>
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    MOST_RESET_BYTES = 1 << 22 /* copying more than this back costs more than a fork */
};

static const struct kind *kind;
static struct adapter functions;
static uint32_t loaded_features;
static void *library;
static bool resettable;
static bool exits_quietly;
static uint32_t *probed_features;

static char missing[TEXT_BYTES];
static char *ignored;

const struct kind *target_kind(void) {
    return kind;
}

const struct adapter *adapter(void) {
    return &functions;
}

uint32_t target_features(void) {
    return loaded_features;
}

void *target_optional(const char *name) {
    return dlsym(library, name);
}

void *target_required(const char *name) {
    void *function = target_optional(name);
    if (!function) {
        strcat(strcat(missing, *missing ? ", " : ""), name);
    }
    return function;
}

void target_ignore(const char *name, const char *why) {
    size_t length = strlen(ignored);
    if (target_optional(name) && !strstr(ignored, name)) {
        snprintf(ignored + length, TEXT_BYTES - length, "%s%s, %s", length ? "; " : "", name, why);
    }
}

const char *target_ignored(void) {
    return ignored ? ignored : "";
}

/* Whether its constructors have opened the heap or started threads. */
static bool has_begun(void) {
    return paths_were_redirected() || threads_are_several();
}

static void load_library(void) {
    library = dlopen(setup()->library, RTLD_NOW);
    if (!library) {
        give_up(TROUBLE_LOAD, "%s", dlerror());
    }
    imports_adopt_new();
    imports_prefer_own(library);
    libraries_require_translations(!has_begun());
    functions.open = target_required("ct_open");
    functions.close = target_required("ct_close");
    functions.check = target_optional("ct_check");
    functions.thread_start = target_optional("ct_thread_start");
    functions.thread_end = target_optional("ct_thread_end");
    functions.recover = target_optional("ct_recover");
}

static uint32_t load(void) {
    if (setup()->kind != KIND_PROGRAM) {
        load_library();
    }
    uint32_t features = kind->load(&functions);
    if (*missing) {
        give_up(TROUBLE_LOAD,
                "the adapter does not define %s. Define each as in %s, not static, and "
                "in C++ after including that header%s",
                missing, setup()->kind == KIND_STRUCTURE ? "crashtest_structure.h" : "crashtest.h",
                !functions.apply && target_optional("ct_apply")
                    ? ". A structure's manifest needs kind = \"structure\""
                    : "");
    }
    return features;
}

static void try_loading(void) {
    enter_phase(PHASE_LOAD);
    *probed_features = load();
    *probed_features |= TRANSLATES ? 0 : FEATURE_OPAQUE;
    *probed_features |= has_begun() ? FEATURE_EAGER : 0;
    *probed_features |= imports_may_reach_more_libraries() ? FEATURE_MORE_LIBRARIES : 0;
}

void target_init(const struct kind *given) {
    kind = given;
    ignored = share(TEXT_BYTES);
    probed_features = share(sizeof *probed_features);
}

void target_try(void) {
    if (!run_child(LAYOUT_WORKER, try_loading, 0)) {
        give_up(TROUBLE_LOAD, "a constructor of the target %s",
                child_status()->death.reason == REASON_SIGNAL
                    ? strsignal(child_status()->death.actual)
                : child_status()->death.reason == REASON_EXIT ? "exited"
                                                              : "hung");
    }
}

void target_load(void) {
    loaded_features = *probed_features;
    if (!has_feature(FEATURE_EAGER)) {
        load();
        resettable = library_state_save() < MOST_RESET_BYTES && setup()->kind != KIND_PROGRAM &&
                     !mappings_have_unsaved_memory();
        exits_quietly = !reset_is_forbidden() && !library_state_have_destructors();
        allow_reset();
        arena_save();
    }
}

static int call_recover(void) {
    persistent_malloc_start();
    return functions.recover(files_heap_directory(), setup()->heap_size);
}

static int call_open(void) {
    persistent_malloc_start();
    return functions.open(files_heap_directory(), setup()->heap_size);
}

/* Creation is the same in every workload. A later opening is seldom where the steps were. */
static uint32_t opening_processor(void) {
    bool creates = child_status()->phase == PHASE_CREATE;
    return creates || !workload_length() ? 0 : workload_step(0)->processor / 2;
}

int target_open(void) {
    virtual_processors_reset();
    virtual_processors_choose(opening_processor());
    mappings_start_session();
    hooks_update();
    instructions_forget();
    if (!functions.open) {
        load();
    }
    unfollowed_code_may_run();
    bool recovers = functions.recover && own_process_is_needed();
    int result = recovers ? own_process_run(call_recover) : 0;
    return result ? result : call_open();
}

void *target_run_on_thread(void *(*body)(void *), void *argument) {
    if (functions.thread_start) {
        functions.thread_start();
    }
    void *result = body(argument);
    if (functions.thread_end) {
        functions.thread_end();
    }
    return result;
}

bool target_may_be_reused(void) {
    return resettable && !imports_show_process();
}

bool target_can_reset(void) {
    return resettable && !reset_is_forbidden() && !threads_are_several() &&
           !descriptors_have_streams();
}

bool target_can_skip_exit(void) {
    return exits_quietly && target_can_reset();
}

void target_reset(void) {
    forbid_reset_if(!target_can_reset());
    if (!reset_is_forbidden()) {
        persistent_malloc_stop();
        library_state_reset();
        arena_reset();
        thread_keys_reset();
        descriptors_reset();
        mappings_reset();
        scheduler_reset();
    }
}

void target_release(void) {
    target_reset();
    if (!reset_is_forbidden()) {
        watch_stop();
        mappings_drop_parked();
        descriptors_drop_parked();
        arena_wipe();
        files_use_heap_directory();
    }
}

/* Where part of an object is. A fault there is then known to come from its reference. */
static char *address_of_part(ct_ref ref, size_t offset, size_t size) {
    char *start = target_address(ref);
    last_moment_note_object(ref, start, offset + size);
    return start + offset;
}

const void *target_read(ct_ref ref, size_t offset, size_t size, void *buffer) {
    if (functions.read) {
        last_moment_note_object(ref, NULL, 0);
        functions.read(ref, offset, buffer, size);
        return buffer;
    }
    const char *start = address_of_part(ref, offset, size);
    access_read(start, size);
    return start;
}

void target_copy_out(void *to, const void *from, size_t size) {
    access_read(from, size);
    memcpy(to, from, size);
}

static void persist(char *start, size_t size) {
    if (mappings_are_over_page_cache()) {
        size_t lead = (uintptr_t)start % getpagesize();
        access_msync(start - lead, size + lead, MS_SYNC);
        return;
    }
    scheduler_point();
    record_flush(EVENT_CLWB, start, size);
    scheduler_point();
    scheduler_barrier(false);
    record_fence(false);
}

void target_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    if (functions.write) {
        last_moment_note_object(ref, NULL, 0);
        functions.write(ref, offset, from, size);
        return;
    }
    char *start = access_copy_in_order(address_of_part(ref, offset, size), from, size);
    if (mode == MODE_RECORD && !functions.checkpoint && mapping_at(start)) {
        persist(start, size);
    }
}

void target_begin(void) {
    if (functions.begin) {
        functions.begin();
    }
}

void target_commit(void) {
    if (functions.commit) {
        functions.commit();
    }
}

ct_ref target_alloc_step(size_t size, unsigned refs) {
    target_begin();
    ct_ref ref = functions.alloc(size, refs);
    target_commit();
    return ref;
}

void target_free_step(ct_ref ref) {
    target_begin();
    functions.free(ref);
    target_commit();
}
